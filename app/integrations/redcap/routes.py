from fastapi.routing import APIRoute

from app.web.routing import Routes

routes = Routes("REDCap", "/v1/trials/{trial_id}/redcap")
public_routes: list[APIRoute] = []
