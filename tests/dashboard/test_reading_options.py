"""The form that settles how a file is read, in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.test_dashboard import as_csv, upload

ANSWERS = ["No", "Yes, often"]


@pytest.mark.slow
def test_a_refusal_leads_to_the_options_that_settle_it(page, service):
    rows = [[ANSWERS[row % 2], ANSWERS[row % 3 > 0], row * 7 % 5, ["7", "fine"][row % 2]] for row in range(12)]
    upload(page, service.url, as_csv(["calm", "sad, or low", "age", "note"], rows))
    expect(page.get_by_text("Line 3, column 'note'")).to_be_visible()
    with page.expect_response("**/v1/datasets?*") as reply:
        page.get_by_label("Read only these columns").fill("sad, or low, 0")
        page.get_by_label("Read only these columns").press("Tab")
    assert "`levels`" in reply.value.json()["detail"]
    with page.expect_response("**/v1/datasets?*") as reply:
        page.get_by_label("Answers in words").fill('No, "Yes, often"')
        page.get_by_label("Answers in words").press("Tab")
    assert (reply.value.json()["variables"], reply.value.json()["preview"][1]) == (["sad, or low", "calm"], [2, 2])

    counts = as_csv(["gene", "s1", "s2", "s3"], [["TP53", 1, 5, 2], ["MYC", 7, 3, 4]])
    page.locator("input[type=file]").set_input_files({"name": "counts.csv", "mimeType": "text/csv", "buffer": counts})
    expect(page.get_by_text("the variables may be in rows")).to_be_visible()
    with page.expect_response("**/v1/datasets?*") as reply:
        page.get_by_label("Variables are in rows").select_option("true")
    assert reply.value.json()["variables"] == ["TP53", "MYC"]
