"""Which REDCap project a trial is connected to, and which of its fields mean what."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, StringConstraints, model_validator

from app.core.names import MAIN
from app.core.validation import Count, Flag, InvalidField, Line40, Line50, Line100, Model, unless_set

GROUP = "redcap_data_access_group"
EVENT = "redcap_event_name"
COMPLETE = "2"

Name = Annotated[str, StringConstraints(pattern=r"^[a-z0-9_]{1,120}$")]
Written = Literal["code", "number", "arm", "kit", "receipt"]


class Cell(Model):
    """A field, in one event. A bare name stands for `{"field": name}`."""

    field: Name
    event: Name | None = Field(None, description="Needed only where the field's form leaves a doubt.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"field": given} if isinstance(given, str) else given

    @property
    def variable(self) -> str:
        """A checkbox is exported as `field___code`, and asked for as `field`."""
        return self.field.partition("___")[0]


class Coded(Cell):
    choices: dict[Line100, Line100 | Literal[""]] = Field(
        default_factory=dict,
        max_length=5000,
        description="REDCap's raw codes, and what each is in the design (empty: nothing). "
        "Those left out are matched by their label or code.",
    )


class Answer(Cell):
    value: Line100 = Field("1", description="The raw value that means yes.")


class Mapping(Model):
    url: str = Field(max_length=2000, description="The API's URL.")
    project_id: Count
    randomization: Line40 = unless_set(MAIN, "A trial may have a connection for each.")
    form: Name = Field(description="A record is ready when this form is Complete, and `when` holds.")
    event: Name | None = Field(None, description="The form's event, where it is in several.")
    require_complete: Flag = Field(True, description="False: `when` alone decides.")
    when: tuple[Answer, ...] = Field((), max_length=20)
    site: Coded | None = Field(None, description="Left out: the data access group, or a trial's only site.")
    factors: dict[Line50, Coded] = Field(default_factory=dict, max_length=10)
    eligibility: dict[Line50, Answer] = Field(default_factory=dict, max_length=100)
    excluded_arms: dict[Line100, Answer] = unless_set(
        {}, "By optional arm: the answer that leaves it out.", max_length=50
    )
    write: dict[Written, Coded] = Field(description="Where the code goes, and perhaps more.")
    poll_seconds: Annotated[Count, Field(ge=60, le=86_400)] = 300

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if "code" not in self.write:
            raise InvalidField("`write` needs a field for `code`", code="needed", path=("write",))
        if not self.conditions:
            raise InvalidField(
                "Without `require_complete`, give `when`: otherwise every record would be ready",
                code="needed",
                path=("when",),
            )
        targets = [cell.field for cell in self.write.values()]
        if len(set(targets)) < len(targets) or set(targets) & {cell.field for cell in self.sources}:
            raise InvalidField(
                "Each field in `write` must be used for nothing else", code="repeated", path=("write",)
            )
        return self

    @property
    def project(self) -> tuple[str, int]:
        return self.url, self.project_id

    @property
    def conditions(self) -> list[Answer]:
        complete = Answer.model_construct(field=f"{self.form}_complete", event=self.event, value=COMPLETE)
        return [complete] * self.require_complete + list(self.when)

    @property
    def sources(self) -> list[Cell]:
        site = [self.site] if self.site else []
        return [
            *self.conditions,
            *site,
            *self.factors.values(),
            *self.eligibility.values(),
            *self.excluded_arms.values(),
        ]

    @property
    def cells(self) -> list[Cell]:
        return [*self.sources, *self.write.values()]


class Resolved(Mapping):
    """A mapping held against the data dictionary, with every event and choice filled in."""

    id_field: str


class NewConnection(Mapping):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "url": "https://redcap.example.org/api/",
                    "token": "0123456789ABCDEF0123456789ABCDEF",
                    "project_id": 42,
                    "form": "eligibility",
                    "factors": {"risk": {"field": "risk"}},
                    "write": {"code": {"field": "rand_code"}},
                }
            ]
        }
    )

    token: Annotated[str, StringConstraints(pattern=r"^[!-~]{1,200}$")] | None = Field(
        None, repr=False, description="Never shown again. Only its giver may leave it out, for the same URL."
    )

    @property
    def mapping(self) -> Mapping:
        return Mapping.model_validate(self.model_dump(exclude={"token"}))
