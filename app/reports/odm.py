"""The enrollments as CDISC ODM 1.3.2. Its items are the table's columns, so it is blinded as that is."""

import itertools
from collections.abc import Iterator, Mapping
from typing import get_args

from app import __version__
from app.core.context import Call
from app.enrollment.history import Kind
from app.enrollment.stored import Enrollment
from app.reports import provenance
from app.reports.export import Column, Export, columns_for, exporting
from app.reports.markup import element, leaf, opening
from app.reports.provenance import Act
from app.tabular.writing import Download

VERSION, EVENT = "MDV.1", "SE.RANDOMIZATION"
ENROLLMENT, CORRECTION = "ENROLLMENT", "CORRECTION"
# A column's OID starts with "IT.", so no factor's name can take one of these.
ON_BEHALF_OF, KIND = "AUDIT.on_behalf_of", "AUDIT.kind"
TEXT_LENGTH = "2000"


def export_odm(call: Call, trial_id: str) -> Download:
    document = _Document(exporting(call, trial_id, "odm"))
    return Download(f"{trial_id}-enrollments", "xml", _chunks(document.lines()))


def _chunks(lines: Iterator[str]) -> Iterator[bytes]:
    while some := list(itertools.islice(lines, 200)):
        yield "\n".join([*some, ""]).encode()


def _users(export: Export) -> dict[str, str | None]:
    """Only those who acted on what is exported, so a site learns of no other site's staff."""
    organisations: dict[str, str | None] = {}
    for act in itertools.chain.from_iterable(provenance.acts(export)):
        organisations[act.user] = act.organisation or organisations.get(act.user)
    return organisations


class _Document:
    def __init__(self, export: Export) -> None:
        self.export, self.trial = export, export.context.trial
        self.study = f"ST.{self.trial.id}"
        self.has_repeats = provenance.may_have_several(self.trial)
        self.reader = provenance.log_reader(export)
        # ODM names its users first, hence two readings. This one also finds damage before a byte is sent.
        self.users = _users(export)
        columns = {f"IT.{name}": column for name, column in columns_for(export).items()}
        self.entered = {oid: each for oid, each in columns.items() if not each.follows_corrections}
        self.corrected = {oid: each for oid, each in columns.items() if each.follows_corrections}

    def lines(self) -> Iterator[str]:
        time = self.export.logged.time
        yield '<?xml version="1.0" encoding="UTF-8"?>'
        yield opening(
            "ODM",
            xmlns="http://www.cdisc.org/ns/odm/v1.3",
            ODMVersion="1.3.2",
            FileType="Snapshot",
            FileOID=f"sealedlot/{self.trial.id}/{time}",
            CreationDateTime=time,
            SourceSystem="Sealedlot",
            SourceSystemVersion=__version__,
        )
        yield from self._study()
        yield from self._admin_data()
        yield opening("ClinicalData", StudyOID=self.study, MetaDataVersionOID=VERSION)
        for _, own in itertools.groupby(
            provenance.acts(self.export), lambda acts: acts[0].row.enrollment.person
        ):
            yield self._subject(list(own))
        yield "</ClinicalData></ODM>"

    def _study(self) -> Iterator[str]:
        design = self.trial.design
        yield opening("Study", OID=self.study)
        yield element(
            "GlobalVariables",
            leaf("StudyName", design.title or design.id),
            leaf("StudyDescription", f"Randomization ({design.mode}, {design.blinding})"),
            leaf("ProtocolName", design.id),
        )
        yield opening("MetaDataVersion", OID=VERSION, Name="Randomization")
        yield from _structure(
            {ENROLLMENT: [*self.entered, ON_BEHALF_OF], CORRECTION: [KIND, *self.corrected]}, self.has_repeats
        )
        choices = {oid: column.choices for oid, column in (self.entered | self.corrected).items()}
        yield from _items(choices | {ON_BEHALF_OF: (), KIND: (*get_args(Kind), "kit", "visit")})
        yield "</MetaDataVersion></Study>"

    def _admin_data(self) -> Iterator[str]:
        yield opening("AdminData", StudyOID=self.study)
        for name, organisation in self.users.items():
            yield element(
                "User", leaf("LoginName", name), leaf("Organization", organisation), OID=f"U.{name}"
            )
        since = self.trial.created_at[:10]
        version = element(
            "MetaDataVersionRef", StudyOID=self.study, MetaDataVersionOID=VERSION, EffectiveDate=since
        )
        names = {site.code: site.name or site.code for site in self.trial.design.sites}
        for code in self.export.context.sites:
            yield element("Location", version, OID=f"L.{code}", Name=names[code], LocationType="Site")
        yield "</AdminData>"

    def _subject(self, assignments: list[list[Act]]) -> str:
        enrollment = assignments[0][0].row.enrollment
        return element(
            "SubjectData",
            element("SiteRef", LocationOID=f"L.{self._location(enrollment)}"),
            *map(self._event, assignments),
            SubjectKey=_subject_key(enrollment),
        )

    def _location(self, enrollment: Enrollment) -> str:
        """Where it was made, unless the participant came from a site that the caller does not cover."""
        made_at = enrollment.record.site
        return made_at if self.export.context.permit.covers(made_at) else enrollment.site

    def _event(self, acts: list[Act]) -> str:
        first, *later = acts
        forms = [
            self._form(ENROLLMENT, first, _cells(self.entered, first) | {ON_BEHALF_OF: first.on_behalf_of})
        ]
        for count, act in enumerate(later, 1):
            values = {KIND: act.row.history[-1].kind, **_cells(self.corrected, act)}
            forms.append(self._form(CORRECTION, act, values, FormRepeatKey=str(count)))
        repeat = {"StudyEventRepeatKey": first.row.enrollment.number} if self.has_repeats else {}
        return element("StudyEventData", *forms, StudyEventOID=EVENT, **repeat)

    def _form(self, form: str, act: Act, values: Mapping[str, str | None], **repeat: str) -> str:
        items = [element("ItemData", ItemOID=oid, Value=value) for oid, value in values.items() if value]
        group = element("ItemGroupData", *items, ItemGroupOID=f"IG.{form}")
        return element("FormData", self._audit_record(act), group, FormOID=f"F.{form}", **repeat)

    def _audit_record(self, act: Act) -> str:
        parts = [
            element("UserRef", UserOID=f"U.{act.user}"),
            element("LocationRef", LocationOID=f"L.{self._location(act.row.enrollment)}"),
            leaf("DateTimeStamp", act.time),
        ]
        if self.reader:
            parts += (
                leaf("ReasonForChange", provenance.reason(self.reader, act)),
                leaf("SourceID", str(act.seq)),
            )
        return element("AuditRecord", *parts)


def _subject_key(enrollment: Enrollment) -> str:
    """A key occurs once in a file, so the later holder of a freed id has their number in it."""
    if enrollment.record.terms.times_freed:
        return f"{enrollment.participant} ({enrollment.number})"
    return enrollment.participant


def _cells(columns: Mapping[str, Column], act: Act) -> dict[str, str | None]:
    return {oid: column.cell(act.row) for oid, column in columns.items()}


def _structure(forms: Mapping[str, list[str]], has_repeats: bool) -> Iterator[str]:
    """One event, whose forms each have one group of items."""
    yield element("Protocol", element("StudyEventRef", StudyEventOID=EVENT, Mandatory="Yes"))
    refs = [element("FormRef", FormOID=f"F.{form}", Mandatory=_yes(form == ENROLLMENT)) for form in forms]
    yield element(
        "StudyEventDef", *refs, OID=EVENT, Name="Randomization", Repeating=_yes(has_repeats), Type="Scheduled"
    )
    for form in forms:
        group = element("ItemGroupRef", ItemGroupOID=f"IG.{form}", Mandatory="Yes")
        yield element(
            "FormDef", group, OID=f"F.{form}", Name=form.title(), Repeating=_yes(form == CORRECTION)
        )
    for form, oids in forms.items():
        refs = [element("ItemRef", ItemOID=oid, Mandatory="No") for oid in oids]
        yield element("ItemGroupDef", *refs, OID=f"IG.{form}", Name=form.title(), Repeating="No")


def _items(choices: Mapping[str, tuple[str, ...]]) -> Iterator[str]:
    names = {oid: oid.partition(".")[2] for oid in choices}
    for oid, name in names.items():
        kind = (
            {"DataType": "datetime"}
            if oid == "IT.enrolled_at"
            else {"DataType": "text", "Length": TEXT_LENGTH}
        )
        refs = [element("CodeListRef", CodeListOID=f"CL.{oid}")] if choices[oid] else []
        yield element(
            "ItemDef", _in_words("Question", name.replace("_", " ")), *refs, OID=oid, Name=name, **kind
        )
    for oid, name in names.items():
        values = [
            element("CodeListItem", _in_words("Decode", value), CodedValue=value)
            for value in dict.fromkeys(choices[oid])
        ]
        if values:
            yield element("CodeList", *values, OID=f"CL.{oid}", Name=name, DataType="text")


def _in_words(name: str, text: str) -> str:
    return element(name, leaf("TranslatedText", text))


def _yes(holds: bool) -> str:
    return "Yes" if holds else "No"
