"""A small plan that is open in the browser. Each edit is read back from the saved run that the address names."""

from urllib.parse import parse_qs, urlparse

from playwright.sync_api import expect

from scheduler import check, solve
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.workspace.records import DONE, PLAN
from scheduler.workspace.store import Store
from tests.browser import bar, settle
from tests.cases import quick

FILES = {
    "lots.csv": "lot,step,recipe,qtl,start_by,weight\n"
    "urgent,1,clean,,,9\nurgent,2,bake,,120,\nmate,1,clean,240,,8\nmate,2,bake,,,\n<i>c,1,clean,240,,1\n<i>c,2,anneal,,,\n",
    "tools.csv": "tool,tool_group,capacity\nbench,wet,3\nF1,hot,2\nF2,hot,2\n",
    "recipes.csv": "recipe,tool,duration\nclean,bench,60\nbake,hot,120\nanneal,hot,240\n",
}


class Desk:
    def __init__(self, page, server, tables=None):
        self.page, self.store = page, Store(server.home)
        inputs = Inputs(tables or tables_from_files([(name, text.encode()) for name, text in FILES.items()]))
        self.case, settings = self.store.add_case("Desk", inputs), quick("dbsa+", time_limit=0.3)
        run = self.store.add_run(self.case, "Plan", PLAN, inputs, settings, {})
        self.store.update_run(run, DONE, solve(inputs.case, settings))
        page.goto(f"{server.url}/schedule?case={self.case.id}&run={run}")
        expect(page.get_by_text("QTLs held")).to_be_visible()
        settle(page)

    def result(self):
        result = self.store.run(parse_qs(urlparse(self.page.url).query)["run"][0]).result
        assert check(result.case, result.schedule) == []
        return result

    def furnace_step(self, lot):
        return self.result().schedule.of_step[lot, 2]

    def place_of(self, lot):
        return bar(self.page, f"batch:{self.furnace_step(lot).batch}")

    def click(self, place):
        self.page.mouse.click(*place)
        expect(self.page.locator(".st-key-batch-panel")).to_be_visible()
        settle(self.page)

    def says(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()
        settle(self.page)
