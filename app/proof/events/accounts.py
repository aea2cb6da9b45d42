"""Events about accounts, their grants and their sign-ins."""

from app.core.text import in_words
from app.proof.events.base import Event


class AboutAccount(Event):
    principal: str
    organisation: str


class PrincipalCreated(AboutAccount):
    name = "principal.created"

    def sentence(self) -> str:
        return f"Created the account {self.principal}."


class PrincipalRevoked(AboutAccount):
    name = "principal.revoked"

    def sentence(self) -> str:
        return f"Revoked the account {self.principal}."


class PrincipalInvited(AboutAccount):
    name = "principal.invited"

    def sentence(self) -> str:
        return f"Made an invitation link for {self.principal}."


class TokenRotated(AboutAccount):
    name = "token.rotated"

    def sentence(self) -> str:
        return f"Replaced the token of {self.principal}."


class PasswordSet(AboutAccount):
    name = "password.set"

    def sentence(self) -> str:
        return f"Set the password of {self.principal}."


class ResetAsked(AboutAccount):
    name = "password.reset_asked"

    def sentence(self) -> str:
        return f"Mailed {self.principal} a link to set a new password."


class EmailSet(AboutAccount):
    """The address itself stays out of the log."""

    name = "email.set"

    def sentence(self) -> str:
        return f"Changed the mail address of {self.principal}."


class TotpSet(AboutAccount):
    name = "totp.set"

    def sentence(self) -> str:
        return f"Set up one-time codes for {self.principal}."


class AboutGrant(AboutAccount):
    role: str
    trial: str | None
    sites: list[str] | None
    blinded: bool = False

    @property
    def grant(self) -> str:
        """The grant in words, such as "enroller in demo at AAA"."""
        words = f"blinded {self.role}" if self.blinded else self.role
        if self.trial:
            words += f" in {self.trial}"
        if self.sites:
            words += f" at {in_words(self.sites)}"
        return words


class GrantAdded(AboutGrant):
    name = "grant.added"

    def sentence(self) -> str:
        return f"Gave {self.principal} the role {self.grant}."


class GrantEnded(AboutGrant):
    name = "grant.ended"

    def sentence(self) -> str:
        return f"Took the role {self.grant} from {self.principal}."


class GrantInherited(AboutGrant):
    """A grant that is older than the trial whose log this is."""

    name = "grant.inherited"
    granted_at: str
    ended_at: str | None

    def sentence(self) -> str:
        ended = f", which ended at {self.ended_at}" if self.ended_at else ""
        return f"Before this trial was created, {self.principal} was given the role {self.grant}{ended}."


class SignedIn(Event):
    name = "signin.succeeded"

    def sentence(self) -> str:
        return "Signed in."


class SignInFailed(Event):
    name = "signin.failed"
    failures: int

    def sentence(self) -> str:
        return f"Gave a wrong password or code ({self.failures} in a row)."
