"""A stand-in for one REDCap project on loopback, with the quirks that a client must survive."""

import json
import re
import time
from datetime import UTC, datetime, timedelta
from hashlib import md5
from urllib.parse import parse_qsl

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse

from tests.support.client import HTTP
from tests.support.service import Served

TOKEN = "0123456789ABCDEF0123456789ABCDEF"
GROUP, EVENT = "redcap_data_access_group", "redcap_event_name"
FIELDS = {
    "study_id": ("intake", "text", ""),
    "surname": ("intake", "text", ""),
    "centre": ("intake", "dropdown", "1, AAA | 2, BBB"),
    "risk": ("intake", "radio", "0, Low | 1, High"),
    "adult": ("eligibility", "yesno", ""),
    "consent": ("eligibility", "checkbox", "1, Signed | 2, Witnessed, in person"),
    "rand_code": ("allocation", "text", ""),
    "rand_arm": ("allocation", "radio", "1, Treatment | 2, Control"),
    "rand_kit": ("allocation", "text", ""),
    "rand_receipt": ("allocation", "notes", ""),
    "ae_term": ("adverse", "text", ""),
}
EVENTS = {
    "screening_arm_1": ["intake", "adverse"],
    "baseline_arm_1": ["eligibility", "adverse"],
    "day_1_arm_1": ["allocation"],
}


class Refused(Exception):
    def __init__(self, text, status=400):
        self.response = JSONResponse({"error": text}, status)


def _indexed(form, name):
    return [value for key, value in form.items() if re.fullmatch(rf"{name}\[\d+\]", key)]


class Redcap:
    def __init__(self):
        self.fields, self.groups, self.events = dict(FIELDS), {"aaa": "Site A", "site_b": "BBB"}, {}
        self.rows = {}  # by record, event and repeat
        self.changed = {}
        self.hidden, self.locked, self.user_group = set(), set(), None
        self.calls, self.limit, self.banned = [], 600, False
        self.trigger_url, self.exported = None, set()
        self.auto_numbering, self.hashes_ids, self.may_design = False, False, True
        self.annotations = {}
        self.intercept = lambda kind, answer: answer()
        self._served = Served(self._answer)
        self.url = self._served.url + "/api/"

    def stop(self):
        self._served.stop()

    def start(self):
        self._served = Served(self._answer, self._served.port)

    def put(self, record, **values):
        """As an import or the mobile app would: no trigger. A value goes to its form's first event."""
        for name, value in values.items():
            form = self._form_of(name) or "intake"
            event = next((event for event, forms in self.events.items() if form in forms), None)
            self._store(record, event, {name: value})

    def save(self, record, form="eligibility", user="nurse", **values):
        """As a user would. The trigger is sent once, and REDCap ignores the reply."""
        self.put(record, **values)
        hint = {"project_id": "42", "username": user, "record": record, "instrument": form}
        hint |= {f"{form}_complete": self.value(record, f"{form}_complete") or "0"}
        hint |= {"redcap_url": self._served.url + "/elsewhere/", "project_url": self._served.url + "/?pid=42"}
        return HTTP.post(self.trigger_url, data=hint)

    def delete(self, record):
        self.rows = {key: row for key, row in self.rows.items() if key[0] != record}

    def next_id(self):
        """Auto-numbering gives the highest id plus one, so the newest record's id can come back."""
        return str(max((int(key[0]) for key in self.rows), default=0) + 1)

    def set_groups(self, *labels):
        """Unique names are worked out from all the labels. A record stays in its group, whatever its name."""
        named = {}
        for label in sorted(labels):
            stem = re.sub(r"\W", "", label.lower().replace(" ", "_"))[:18]
            named[next(name for name in (stem + end for end in ("", *"bcdef")) if name not in named)] = label
        names = {label: name for name, label in named.items()}
        for row in self.rows.values():
            if GROUP in row:
                row[GROUP] = names.get(self.groups.get(row[GROUP]), "")
        self.groups = named

    def value(self, record, name):
        rows = list(self.rows.items())
        return next((row[name] for key, row in rows if key[0] == record and row.get(name)), "")

    def count(self, kind):
        return sum(each == kind for each, _ in self.calls)

    def _store(self, record, event, values):
        self.rows.setdefault((record, event, None), {}).update(values)
        self.changed[record] = (datetime.now(UTC) - timedelta(hours=8)).strftime("%Y-%m-%d %H:%M:%S")

    def _form_of(self, name):
        forms = {f"{form}_complete": form for form, _, _ in self.fields.values()}
        return forms.get(name) or self.fields.get(name.partition("___")[0], [None])[0]

    def _codes(self, name):
        return [choice.partition(",")[0].strip() for choice in self.fields[name][2].split("|") if choice]

    async def _answer(self, scope, receive, send):
        if scope["type"] != "http":
            return
        form = dict(parse_qsl((await Request(scope, receive).body()).decode(), keep_blank_values=True))
        kind = form.get("content") if scope["path"] == "/api/" else "stray"
        if kind == "record":
            kind = "import" if "data" in form else "read" if "records[0]" in form else "export"
        self.calls.append((kind, time.time()))
        response = await run_in_threadpool(self.intercept, kind, lambda: self._respond(kind, form))
        await response(scope, receive, send)

    def _respond(self, kind, form):
        self.banned |= sum(at > time.time() - 60 for _, at in self.calls) > self.limit
        if self.banned or kind == "stray":
            return HTMLResponse("<p>Your address is banned.</p>" if self.banned else "<p>Log in</p>")
        answers = {
            "project": self._project,
            "metadata": self._metadata,
            "dag": self._groups,
            "formEventMapping": self._designations,
            "repeatingFormsEvents": self._repeating,
            "read": self._export,
            "export": self._export,
            "import": self._import,
        }
        try:
            if form.get("token") != TOKEN:
                raise Refused("You do not have permissions to use the API", 403)
            if kind not in answers:
                raise Refused("The value of the parameter content is not valid")
            return JSONResponse(answers[kind](form))
        except Refused as refusal:
            return refusal.response

    def _project(self, _):
        flags = {"in_production": 1, "is_longitudinal": int(bool(self.events))}
        flags["record_autonumbering_enabled"] = int(self.auto_numbering)
        return {"project_id": 42, "has_repeating_instruments_or_events": 1} | flags

    def _metadata(self, _):
        names = ("field_name", "form_name", "field_type", "select_choices_or_calculations")
        rows = [dict(zip(names, (name, *rest), strict=True)) for name, rest in self.fields.items()]
        return [row | {"field_annotation": self.annotations.get(row["field_name"], "")} for row in rows]

    def _groups(self, _):
        return [{"unique_group_name": k, "data_access_group_name": v} for k, v in self.groups.items()]

    def _designations(self, _):
        if not self.events:
            raise Refused("You cannot export form/event mappings for classic projects")
        pairs = [(event, form) for event, forms in self.events.items() for form in forms]
        return [{"arm_num": int(e[-1]), "unique_event_name": e, "form": form} for e, form in pairs]

    def _repeating(self, _):
        if not self.may_design:
            raise Refused("You must have 'API Export' privileges and 'Project Design/Setup' privileges", 403)
        events = [{"event_name": event} for event, forms in self.events.items() if "adverse" in forms]
        return [event | {"form_name": "adverse"} for event in events or [{}]]

    def _export(self, form):
        asked = _indexed(form, "fields") or list(self.fields)
        if unknown := [name for name in asked if "___" in name or not self._form_of(name)]:
            raise Refused(f"The following values in the parameter fields are not valid: {unknown}")
        self.exported |= set(asked)
        columns = []
        for name in (name for name in asked if name not in self.hidden):
            is_box = name in self.fields and self.fields[name][1] == "checkbox"
            columns += [f"{name}___{code}" for code in self._codes(name)] if is_box else [name]
        records, events = _indexed(form, "records"), _indexed(form, "events")
        logic = re.findall(r"\[(\w+)\] *= *'(.*?)'", form.get("filterLogic", ""))
        return [
            self._exported(key, row, columns, form.get("exportDataAccessGroups", "").lower() == "true")
            for key, row in list(self.rows.items())
            if key[0] in (records or [key[0]])
            and key[1] in (events or [key[1]])
            and self.changed[key[0]] >= form.get("dateRangeBegin", "")
            and self.user_group in (None, self.value(key[0], GROUP))
            and all(row.get(name, "") == value for name, value in logic)
        ]

    def _exported(self, key, row, columns, with_group):
        record, event, repeat = key
        out = {name: row.get(name, "0" if "___" in name else "") for name in columns}
        if "study_id" in columns:
            shown = md5(record.encode()).hexdigest() if self.hashes_ids else record
            out |= {"study_id": shown} | ({EVENT: event} if event else {})
            out |= {
                "redcap_repeat_instrument": "adverse" * bool(repeat),
                "redcap_repeat_instance": repeat or "",
            }
        return out | ({GROUP: self.value(record, GROUP)} if with_group and not self.user_group else {})

    def _import(self, form):
        rows = json.loads(form["data"])
        if not isinstance(rows, list):
            return {"count": 0}
        changes = []
        for row in rows:
            values = {name: value for name, value in row.items() if name not in ("study_id", EVENT)}
            for name, value in values.items():
                codes = self._codes(name) if name in self.fields else []
                placed = not self.events or self._form_of(name) in self.events.get(row.get(EVENT), [])
                valid = self._form_of(name) and (not codes or value in [*codes, ""])
                if not (placed and valid) or row["study_id"] in self.locked:
                    raise Refused(f'"{row["study_id"]}","{name}","{value}","The value cannot be saved"')
            values = {k: v for k, v in values.items() if "@CALC" not in self.annotations.get(k, "")}
            blanks_too = form.get("overwriteBehavior") == "overwrite"
            changes.append(
                (row["study_id"], row.get(EVENT), {k: v for k, v in values.items() if v or blanks_too})
            )
        for change in changes:
            self._store(*change)
        return {"count": len({record for record, _, _ in changes})}
