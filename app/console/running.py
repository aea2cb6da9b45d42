"""Running a trial: the pages of its statistician, pharmacist and analyst, and everyone's overview."""

from app.console import amending, integrating, overview, reporting, supplying
from app.console.asking import templates
from app.storage.transaction import later

templates.globals["now"] = lambda: later(0)
templates.filters["paired"] = lambda values: [(value, value) for value in values]

pages = [page for part in (overview, amending, supplying, reporting, integrating) for page in part.pages]
