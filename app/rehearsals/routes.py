from app.core.errors import WrongState
from app.core.permissions import Action
from app.rehearsals import rehearse as rehearsals
from app.trials.sealing import SealedTrial
from app.web.router import Calling, Routes

routes = Routes("Trials", "/v1/trials")


@routes.post("/{trial_id}/rehearsals", Action.EDIT_DRAFT, status_code=201, refuses=[WrongState])
def rehearse(call: Calling, trial_id: str) -> SealedTrial:
    """Make and seal a test-mode copy with its own throwaway list and kits. The caller is its statistician."""
    return rehearsals.rehearse(call, trial_id)
