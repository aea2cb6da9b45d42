"""What each role may see. The roles come from `Role`, so a new one fails here until it is thought about."""

import pytest

from app.core.permissions import Action, Caller, Grant, Role, Sight

# For each role: what it always sees, what more in an open-label trial, and what more after the release.
SEES = {
    "admin": ("", "", ""),
    "statistician": ("METHOD FINAL_METHODS_REPORT APPROVALS PERIODS LOG_POSITIONS", "", "ARMS CODES"),
    "manager": ("", "", ""),
    "monitor": ("CODES", "", ""),
    "enroller": ("CODES", "ARMS", ""),
    "investigator": ("CODES", "ARMS", ""),
    "pharmacist": ("ARMS CODES STOCK", "", ""),
    "analyst": (
        "ARMS CODES APPROVALS PERIODS LOG_POSITIONS NOTES UNBLINDING_NOTES",
        "",
        "FINAL_METHODS_REPORT",
    ),
    "auditor": (
        "APPROVALS PERIODS LOG_POSITIONS NOTES",
        "",
        "ARMS CODES FINAL_METHODS_REPORT UNBLINDING_NOTES",
    ),
}


def seen_by(*grants, action=Action.IDENTIFY, open_label=False, released=False):
    permit = Caller("Ann", "", grants).permit(action, rehearsal=True)
    return {sight.name for sight in Sight if permit.sees(sight, open_label=open_label, released=released)}


@pytest.mark.parametrize("role", Role)
def test_a_role_sees_exactly_its_own(role):
    always, if_open_label, once_released = (set(names.split()) for names in SEES[role])
    grant = Grant(role=role, trial=None if role is Role.ADMIN else "demo")
    assert seen_by(grant) == always
    assert seen_by(grant, open_label=True) == always | if_open_label
    assert seen_by(grant, released=True) == always | once_released


def test_a_right_at_one_site_shows_nothing_in_a_reply_that_covers_all():
    pharmacist = Grant(role=Role.PHARMACIST, trial="demo", sites=("AAA",))
    assert "ARMS" in seen_by(pharmacist)
    assert "ARMS" not in seen_by(pharmacist, Grant(role=Role.AUDITOR, trial="demo"))


def test_a_statistician_who_rehearses_sees_what_an_enroller_does():
    statistician = Grant(role=Role.STATISTICIAN, trial="demo")
    assert seen_by(statistician, action=Action.LOOK_UP, released=True) == {"CODES"}
    assert seen_by(statistician, action=Action.LOOK_UP, open_label=True) == {"CODES", "ARMS"}


def test_a_blinded_grant_hides_the_arm_from_all_of_its_holders_grants_in_that_trial():
    blinded = Grant(role=Role.ENROLLER, trial="demo", sites=("AAA",), blinded=True)
    assert seen_by(blinded, open_label=True) == {"CODES"}
    assert seen_by(blinded, Grant(role=Role.INVESTIGATOR, trial="demo"), open_label=True) == {"CODES"}
