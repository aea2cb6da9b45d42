import random
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import event

from tests.support.client import User, ok, refused
from tests.support.faults import failing_commit
from tests.support.service import wait_for


def race(trial, users):
    """70 participants, each sent three times, for 60 slots. Refusals are mixed in."""
    calls = [(n, "AAA") for n in range(70)] * 3 + [(f"lost-{n}", "ZZZ") for n in range(20)]
    random.Random(1).shuffle(calls)
    with ThreadPoolExecutor(24) as pool:
        replies = list(pool.map(lambda at: users[at % len(users)].enroll(*calls[at]), range(len(calls))))
    by_participant = defaultdict(list)
    for (participant, site), reply in zip(calls, replies, strict=True):
        if site == "ZZZ":
            refused(reply, 422, "unknown_site")
        else:
            by_participant[participant].append(reply)
    statuses = sorted(sorted(reply.status_code for reply in twins) for twins in by_participant.values())
    assert statuses == [[200, 200, 201]] * 60 + [[409, 409, 409]] * 10
    assert all(len({reply.content for reply in twins}) == 1 for twins in by_participant.values())
    given = [twins[0].json() for twins in by_participant.values() if twins[0].is_success]
    assert sorted(reply["number"] for reply in given) == [f"AAA{n:02d}" for n in range(1, 61)]
    assert trial.verify([reply["receipt"] for reply in given]).enrollments == 60


def test_racing_threads_get_one_envelope_each_with_no_gaps(service):
    trial = service.trial(slots_per_stratum=60)
    race(trial, [trial.enroller])


def test_racing_processes_get_one_envelope_each_and_a_revocation_holds_in_all(postgres, spawn):
    url = postgres.new_database()
    one, other = spawn(database_url=url), spawn("--workers", "2", database_url=url)
    trial = one.trial(slots_per_stratum=60)
    users = [trial.enroller, User(other, trial.enroller.token, prefix=trial.enroller.prefix)]
    race(trial, users)
    ok(one.admin.post(f"/v1/principals/{trial.enroller.name}/revoke"))
    for user in users * 4:
        refused(user.enroll(0), 401, "unauthenticated")


@pytest.mark.parametrize("landed", [False, True])
def test_a_retry_after_a_failed_commit_opens_one_envelope(service, trial, landed):
    trial.enroll("P0")
    with failing_commit(service.store, landed):
        assert "AAA02" not in refused(trial.enroller.enroll("P1"), 503, "outcome_unknown")
    assert ok(trial.enroller.enroll("P1"), 200 if landed else 201)["number"] == "AAA02"
    assert trial.enroll("P2")["number"] == "AAA03"
    assert trial.verify().enrollments == 3


def test_nothing_is_shown_before_it_is_committed_and_waiting_calls_share_a_commit(service, trial):
    enroller, commits, go_on = trial.enroller, [], threading.Event()
    ok(enroller.get())  # An account's first use is a commit of its own.

    @event.listens_for(service.store.database.writer, "commit")
    def hold(connection):
        commits.append(connection)
        go_on.wait(30)

    with ThreadPoolExecutor(9) as pool:
        replies = [pool.submit(enroller.enroll, "first")]
        wait_for(lambda: commits)
        for n in range(8):
            replies.append(pool.submit(enroller.enroll, n))
            wait_for(lambda n=n: service.store.waiting == n + 1)
        assert not any(reply.done() for reply in replies)
        go_on.set()
    assert [ok(reply.result(), 201)["number"] for reply in replies] == [f"AAA0{n}" for n in range(1, 10)]
    assert len(commits) == 2


def test_a_caller_without_a_valid_token_never_takes_the_lock(service, trial):
    begun = []
    event.listen(service.store.database.writer, "begin", begun.append)
    refused(User(service, "wrong", prefix="/v1/trials/demo").enroll("P1"), 401, "unauthenticated")
    assert begun == []


def test_an_enrollment_scans_no_table(sqlite):
    trial, plans = sqlite.trial(), []
    trial.enroll("P1")

    def explain(connection, cursor, statement, values, context, many):
        if statement.startswith(("SELECT", "UPDATE")):
            rows = cursor.connection.execute(f"EXPLAIN QUERY PLAN {statement}", values[0] if many else values)
            plans.extend(row[3] for row in rows)

    event.listen(sqlite.store.database.writer, "before_cursor_execute", explain)
    trial.enroll("P2")
    plans = [plan for plan in plans if "webhooks" not in plan]  # a trial has 20 at most
    assert len(plans) > 5
    assert [
        plan for plan in plans if not plan.startswith("SEARCH") or plan.endswith(("(trial=?)", "(log=?)"))
    ] == []
