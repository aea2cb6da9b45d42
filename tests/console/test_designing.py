import csv
import html
import io
import re

import pytest
from playwright.sync_api import expect

from app.console.design.fields import NEW, fields_of
from app.console.design.parser import read_design
from app.console.forms import FieldErrors
from app.design.design import Design
from app.planning.schema.sample import MOST_ROWS, sample_schema
from tests.console.test_enrolling import click
from tests.support.client import ok
from tests.support.console import MARKUP, assert_sound, signed_in
from tests.support.designs import LIST_METHODS, arms, blocks, design, expected_arms

IMPORTED = {"method": {"kind": "imported"}, "slots_per_stratum": None}
LIST = "where,risk,given\n" + "AAA,low,T\nAAA,low,C\n" * 3
EVERYTHING = {
    "title": MARKUP,
    "blinding": "blinded",
    "arms": [{"code": "T", "name": "T"}, {"code": "C"}],
    "sites": [{"code": "AAA", "name": "Leeds, St James's", "time_zone": "Europe/London"}, {"code": "B 2"}],
    "factors": [{"name": 'a, "b"', "levels": ["x, y", '"z']}, {"name": "risk", "levels": ["low"]}],
    "method": {"kind": "minimization", "p": 0.8, "weights": {"risk": 1e-07, "site": 2.5}},
    "caps": [{"limit": 9}, {"limit": 5, "site": "AAA"}, {"limit": 3, "stratum": {'a, "b"': '"z'}}],
    "eligibility": [{"name": "consent", "text": MARKUP}, {"name": "adult"}],
    "participant_pattern": " ?P[0-9#]+|\nQ",
    "participant_example": "P1",
    "target": 9,
    "kits": {
        "reserve": 3,
        "do_not_dispense_days": 30,
        "visits": [{"name": "month 6, late", "kits": 2}],
        "resupply": {"floor": 9, "order_after": 4},
    },
    "contacts": [
        {"name": MARKUP, "phone": "+44 20 7946 0000", "when": "nights"},
        {"name": "Desk", "email": "a@b"},
    ],
    "release_approvals": 1,
}
RARE_THINGS = {
    "conceal_ratio": True,
    "arms": [{"code": "T", "optional": True}, {"code": "U", "optional": True}, {"code": "C", "ratio": 2}],
    "sites": [
        {"code": "AAA", "name": "Gent; UZ", "levels": {"country": "B=E"}, "unavailable_arms": ["U"]},
        {"code": "BBB"},
    ],
    "factors": [
        {"name": "country", "levels": ["B=E", "NL"]},
        {"name": "age", "levels": ["young", "mid", "old"], "cuts": [40.5, 65], "range": [18, 110]},
    ],
    "method": {"kind": "simple"},
    "exceptions": [{"sites": ["BBB"], "stratum": {"age": "old"}, "ratio": {"T": 3, "U": 1, "C": 1}}],
    "same_arm_groups": True,
    "episodes": {"max": 4, "min_days": 14},
    "closed_arms": {"OLD": "main"},
    "randomizations": [
        {
            "name": "second",
            "arms": [{"code": "X"}, {"code": "Y"}],
            "method": {"kind": "minimization", "p": 1, "score": "variance", "burn_in": 3, "within": ["site"]},
            "slots_per_stratum": 9,
            "after": {"randomization": "main", "max_days": 21, "arms": ["T", "C"], "stratify_by_arm": True},
        }
    ],
}
SENTINELS = {"method": {"kind": "fixed_blocks", "blocks": [{"T": 1, "C": 1}, {"T": 5, "C": 1}]}}


def form_of(**changes):
    return dict(fields_of(Design.model_validate(design(**changes))))


def shown(visitor, path="~/design"):
    return re.search(r'name="shown" value="(\w+)"', visitor.get(path).text)[1]


@pytest.mark.parametrize(
    "changes",
    [
        EVERYTHING,
        RARE_THINGS,
        SENTINELS,
        IMPORTED,
        {"stratify_by_site": False},
        *({"method": m} for m in LIST_METHODS),
    ],
)
def test_a_design_comes_back_from_the_form_unchanged(changes):
    assert read_design(form_of(**changes)) == Design.model_validate(design(**changes))


def test_the_round_trip_covers_every_field_of_a_design():
    assert set(Design.model_fields) - set(design(**EVERYTHING | RARE_THINGS)) == {
        "mode",
        "seed",
        "stratify_by_site",
    }


@pytest.mark.parametrize(
    ("typed", "field", "said"),
    [
        ({"id": "No Good"}, "id", "lower-case"),
        ({"block_sizes": "4, 5"}, "block_sizes", "nearest valid sizes are 4 and 6"),
        ({"block_sizes": "four"}, "block_sizes", "whole number"),
        ({"arms-1-code": "", "arms-1-name": ""}, "arms", "at least two"),
        ({"arms-1-code": "t"}, "arms", "occurs twice"),
        ({"arms-3-code": "a b"}, "arms-3-code", "only the letters"),
        ({"arms-0-ratio": "1.5"}, "arms-0-ratio", "whole number"),
        ({"sites": "AAA\n\n-B"}, "sites", "Line 3"),
        ({"factors-0-levels": ""}, "factors-0-levels", "Fill this in"),
        ({"factors-0-levels": "a\nA"}, "factors", "occurs twice"),
        ({"kind": "big_stick", "limit": "3", "arms-0-ratio": "2"}, "kind", "two arms at 1:1"),
        ({"kind": "minimization", "p": "0.4"}, "p", "above 1/2"),
        ({"kind": "minimization", "p": "0.8", "factors-0-weight": "0"}, "factors-0-weight", "greater than 0"),
        ({"kind": "other"}, "kind", "Choose one"),
        ({"slots_per_stratum": ""}, "slots_per_stratum", "Fill this in"),
        ({"slots_per_stratum": "9999999"}, "slots_per_stratum", "limit"),
        ({"caps": "5, ZZZ"}, "caps", "no site"),
        ({"caps": "5, , risk"}, "caps", "then its level"),
        ({"kits": "yes"}, "kits", "Make the trial blinded"),
        ({"participant_pattern": "("}, "participant_pattern", "not a regular expression"),
    ],
)
def test_a_mistake_is_explained_beside_its_field(typed, field, said):
    with pytest.raises(FieldErrors) as wrong:
        read_design(form_of() | typed)
    assert list(wrong.value.errors) == [field]
    assert said in wrong.value.errors[field]


def test_a_half_filled_form_is_checked_as_far_as_it_goes():
    with pytest.raises(FieldErrors) as wrong:
        read_design(NEW | {"arms-0-code": "T", "arms-1-code": "C", "block_sizes": "3"})
    assert {"id", "sites", "block_sizes"} <= set(wrong.value.errors)


def test_checking_needs_no_script_and_stores_and_logs_nothing(sqlite):
    visitor = signed_in(sqlite.designer)
    before = sqlite.sql("SELECT count(*) AS n FROM entries")
    assert (
        "cannot hold the ratio"
        in visitor.post("/design/check", form="/design", **form_of() | {"block_sizes": "5"}).text
    )
    assert "small, fixed block size" in visitor.post("/design/check", **form_of()).text
    assert 'name="arms-2-code"' in visitor.post("/design/check", more="arms", **form_of()).text
    assert sqlite.sql("SELECT count(*) AS n FROM entries") == before
    assert ok(sqlite.designer.get("/v1/trials"))["items"] == []


@pytest.mark.parametrize(("typed", "seed"), [({}, 4), ({"seed": "5"}, 5), ({"drop_seed": "yes"}, None)])
def test_a_test_seed_is_kept_unless_it_is_replaced_or_removed(sqlite, typed, seed):
    trial = sqlite.draft(mode="test", seed=4, slots_per_stratum=40)
    visitor = signed_in(trial.statistician)
    fields = form_of(slots_per_stratum=40) | typed
    assert "The draft is saved" in visitor.post("~/design", shown=shown(visitor), **fields).text
    trial.seal()
    given = [trial.enroll(f"P{n}")["arm"]["code"] for n in range(40)]
    lists = {s: expected_arms(trial.design | {"seed": s}, "AAA", {"risk": "low"}, 40) for s in (4, 5)}
    assert [s for s in lists if lists[s] == given] == ([seed] if seed else [])


def test_a_stale_page_neither_overwrites_nor_seals_an_edit_made_meanwhile(sqlite):
    trial = sqlite.draft()
    visitor = signed_in(trial.statistician)
    stale = shown(visitor)
    ok(trial.statistician.request("PUT", "", design(caps=[{"limit": 9}])))
    assert visitor.post("~/design", shown=stale, **form_of(title="New")).status_code == 409
    assert visitor.post("~/design/seal", shown=stale, sure="yes").status_code == 409
    after = ok(trial.statistician.get())
    assert (after["state"], after["caps"][0]["limit"]) == ("draft", 9)


def test_the_sample_is_marked_matches_its_download_and_is_not_the_trials_list(sqlite):
    trial = sqlite.draft(mode="test", seed=4, slots_per_stratum=48)
    visitor = signed_in(trial.statistician)
    page = visitor.get("~/design/preview", n=5).text
    _, *rows = csv.reader(io.StringIO(visitor.get("~/design/sample").content.decode("utf-8-sig")))
    assert re.findall(r"<td>(AAA\d+\w)</td>", page) == [row[1] for row in rows[:12]]
    assert {row[0] for row in rows} == {"SAMPLE: not for use"}
    assert [row[5] for row in rows[:48]] != expected_arms(trial.design, "AAA", {"risk": "low"}, 48)
    assert "from 1 to 1,000" in visitor.get("~/design/preview", n=1001).text


def test_blocks_too_long_to_assess_in_a_page_are_refused_and_still_sampled(sqlite):
    page = (
        signed_in(sqlite.draft(method=blocks(1000)).statistician).get("~/design/preview", assess="yes").text
    )
    assert "too large to assess here" in page and "Download the sample" in page


def test_the_sample_of_a_huge_design_is_bounded():
    sites = [{"code": f"S{n}x"} for n in range(5000)]
    huge = Design.model_validate(design(sites=sites, method=blocks(1000), slots_per_stratum=1))
    assert 0 < sum(sample_schema(huge, "s").lengths) <= MOST_ROWS


def test_an_upload_is_reported_and_survives_only_edits_that_leave_it_fitting(sqlite):
    changes = IMPORTED | {"arms": arms(1, 1)}
    trial = sqlite.draft(**changes)
    visitor, file = signed_in(trial.statistician), {"file": ("list.csv", LIST)}
    assert "has no list yet" in visitor.get("~/design/seal").text
    assert visitor.post("~/design/list", file).status_code == 422
    report = html.unescape(visitor.post("~/design/list", file, arm_column="given", site_column="where").text)
    assert "Read 6 rows" in report and "no rows in this file" in report
    kept = visitor.post("~/design", shown=shown(visitor), **form_of(**changes, title="New"))
    assert "The draft has a list" in kept.text
    lost = visitor.post("~/design", shown=shown(visitor), **form_of(**changes, blinding="blinded"))
    assert "was discarded" in lost.text


@pytest.mark.parametrize("changes", [EVERYTHING, RARE_THINGS], ids=["usual", "rare"])
def test_saving_in_a_browser_drops_nothing_that_the_api_set(sqlite, browse, changes):
    trial = sqlite.draft(**changes)
    before, page = ok(trial.statistician.get("/design")), browse(trial.statistician)
    page.goto("/trials/demo/design")
    assert_sound(page)
    click(page, "Save the draft")
    expect(page.get_by_text("The draft is saved.")).to_be_visible()
    assert ok(trial.statistician.get("/design")) == before


def test_from_an_empty_form_to_the_first_checkpoint(sqlite, browse):
    page = browse(sqlite.designer)
    click(page, "Design a new trial")
    typed = {"Title": MARKUP, "Arm 1 code": "T", "Arm 1 name": MARKUP, "Arm 2 code": "C", "Block sizes": "4"}
    for label, text in typed.items():
        page.get_by_label(label, exact=True).fill(text)
    click(page, "Add an arm")
    page.get_by_label("Arm 3 code").fill("D")
    expect(page.locator(".error")).to_have_text([re.compile("sizes are 3 and 6")], timeout=30_000)
    assert_sound(page)
    typed = {"Id": "demo", "Sites": f"AAA, {MARKUP}", "Block sizes": "6, 9", "Slots in each list": "9"}
    for label, text in typed.items():
        page.get_by_label(label, exact=True).fill(text)
    expect(page.locator("#verdict")).to_contain_text("3 arms at 1:1:1, in 1 list of 9 slots", timeout=30_000)
    expect(page.locator(".error, [aria-invalid]")).to_have_count(0)
    click(page, "Save the draft")
    expect(page.get_by_role("img", name="Guessability against imbalance")).to_be_visible(timeout=60_000)
    assert_sound(page)
    click(page, "Next: rehearse")
    assert_sound(page)
    click(page, "Make a test-mode copy")
    expect(page.get_by_text("Test mode.")).to_be_visible()
    page.goto("/trials/demo/design/seal")
    click(page, "Seal and open the trial")
    assert_sound(page)
    page.get_by_label("I have read the design").check()
    click(page, "Seal and open the trial")
    assert_sound(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the first checkpoint").click()
    assert (
        download.value.path().read_text() == ok(sqlite.designer.get("/v1/trials/demo/audit/checkpoint")).text
    )


@pytest.mark.parametrize(
    ("typed", "levels"),
    [
        ("Male, Female", ("Male", "Female")),
        ("Male\tFemale", ("Male", "Female")),
        ("1,2,3", ("1", "2", "3")),
        ("<50,000, 50000+", ("<50,000", "50000+")),
        ("under 18,5, 18,5 or more", ("under 18,5", "18,5 or more")),
    ],
)
def test_levels_are_read_as_they_were_meant(typed, levels):
    assert read_design(form_of() | {"factors-0-levels": typed}).factors[0].levels == levels


@pytest.mark.parametrize(
    "typed", ["Code\tName\tZone\nAAA\tSt Mary, Leeds\tEurope/London", "AAA, St Mary, Leeds, Europe/London"]
)
def test_a_site_is_read_as_it_was_meant(typed):
    (site,) = read_design(form_of() | {"sites": typed}).sites
    assert (site.code, site.name, site.time_zone) == ("AAA", "St Mary, Leeds", "Europe/London")


def test_mistakes_in_several_fields_are_all_named_at_once():
    typed = {"arms-1-code": "T", "sites": "AAA\nAAA", "factors-0-levels": "low, low", "target": "1,000"}
    with pytest.raises(FieldErrors) as wrong:
        read_design(form_of() | typed)
    assert set(wrong.value.errors) == {"arms", "sites", "factors"}


def test_the_preview_comes_first_and_its_simulation_follows(sqlite, browse):
    trial = sqlite.draft()
    assert "Correct guesses" not in signed_in(trial.statistician).get("~/design/preview").text
    page = browse(sqlite.designer)
    page.goto("/trials/demo/design/preview")
    expect(page.get_by_role("region", name="Guessability plot")).to_be_visible(timeout=60_000)
    assert_sound(page)
