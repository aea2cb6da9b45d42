from app.integrations.background import Job

JOBS: list[Job] = []
