"""The pickers with which a role is given."""

from app.console.context import PageContext
from app.console.forms import FieldErrors
from app.console.inputs import optional, typed_codes
from app.core.permissions import MAY_HAVE_SITES, Grant


def typed_grant(context: PageContext) -> Grant:
    """An empty field never means all sites."""
    role = context.text("role")
    picked = optional(context, "trial")
    future = optional(context, "new_trial")
    if picked and future:
        raise FieldErrors({"new_trial": "Choose a trial above or name one here, not both."})
    for name in context.form:
        if name.startswith("sites-") and name != f"sites-{picked}":
            raise FieldErrors({"sites": "Sites are ticked in another trial than the one that is chosen."})
    sites = list(dict.fromkeys([*context.texts(f"sites-{picked}"), *typed_codes(context, "sites")]))
    at_all_sites = bool(context.text("all_sites"))
    if role in MAY_HAVE_SITES and at_all_sites == bool(sites):
        raise FieldErrors({"all_sites": "Either tick this, or choose their sites below."})
    return Grant.model_validate(
        {
            "role": role,
            "trial": picked or future,
            "sites": sites or None,
            "blinded": bool(context.text("blinded")),
        }
    )
