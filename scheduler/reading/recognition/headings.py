"""Recognises tables and columns under the names that people give them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache

from scheduler.reading.cells import UNIT_MINUTES
from scheduler.reading.formats.csv_text import Grid
from scheduler.reading.options import IGNORE
from scheduler.reading.schema import DURATION, HISTORY, MOMENT, NAME, SCHEMA, columns_of, required_columns

HEADER_SEARCH_ROWS = 30

_TOOL = "toolid toolname equipment equipmentid equipmentname equip eqp eqpid eqid"
_TOOL += " machine machineid machinename 设备 設備 机台 機台"
_RECIPE = "recipeid recipename ppid 配方 菜单"
_QTL = "cqt qtimelimit qlimit queuetimelimit queuelimit maxqtime qtimemax maxqueuetime queuetimemax maxwait"
_QTL += " maxwaittime criticalqueuetime cqtlimit qtlimit timelink timeconstraint maxtimelag"
_REPORT = "asof", "report", "snapshot", "extract", "extracted", "export", "exported", "query"
_VALID = "", "valid", "validity", "effective", "qual", "qualified", "qualification"
_STOPS = "", "pm", "down", "downtime", "maint", "maintenance", "outage", "planned", "scheduled"
_STEP_ID = "stepno stepnumber stepnr stepid operation operationno operationnumber operationid op opno oper 步骤 步驟"
_SEQUENCE = "stepseq seq seqno seqnr sequence sequenceno stepsequence"
# Other headings for each column, as `squeezed` writes them. An optional column has few, so that an unrelated extra
# column is not taken for it.
SYNONYMS = {
    "lot": "lotid lotname lotno lotnumber lotnr job jobid 批号 批號 批次号",
    "step": f"{_STEP_ID} {_SEQUENCE} currentstep currentoperation",
    "routes:step": _STEP_ID,
    "sequence": f"{_SEQUENCE} order steporder sortorder position",
    "revision": "rev version routerevision routerev routeversion flowrevision flowrev flowversion",
    "as_of": " ".join(a + b for a in _REPORT for b in ("time", "date", "datetime", "timestamp", "at", "ts")),
    "since": "statesince statetime",
    "track_in": "trackintime trackindate trackedin trackedinat lasttrackin lasttrackintime movein moveintime",
    "track_out": "trackouttime trackoutdate trackedout lasttrackout lasttrackouttime moveout moveouttime lastmoveout",
    "qtl_since": "qtimestart qtlstart qtimesince cqtstart",
    "usual_wait": "avgwait averagewait meanwait typicalwait plannedwait avgqueuetime averagequeuetime",
    "only_on": "onlytools dedicatedtool dedicatedtools dedication allowedtools requiredtool",
    "not_on": "excludedtool excludedtools inhibitedtools forbiddentools blockedtools",
    "every": "repeat repeats repeatevery recurrence recurring frequency interval period",
    "from_step": "from startstep fromoperation fromop startoperation triggerstep stepfrom",
    "to_step": "to endstep tooperation toop endoperation targetstep stepto",
    "qtls:qtl": f"{_QTL} limit maxtime timelimit qtime qt queuetime duration minutes",
    "routes:duration": "processtime processingtime proctime rawprocesstime runtime",
    "recipe": _RECIPE,
    "tool": f"{_TOOL} toolorgroup",
    "route": "routeid routename flow flowid flowname processflow",
    "state": "status lotstate lotstatus",
    "tools:state": "status toolstate toolstatus eqpstate eqpstatus equipmentstate equipmentstatus",
    "lots:tool": "currenttool runningon toolid equipment equipmentid eqp eqpid",
    "wafers": "waferqty wafercount waferquantity qty quantity",
    "min_wafers": "minimumwafers minwaferqty",
    "max_wafers": "maximumwafers maxwaferqty",
    "interval": "loadinterval",
    "service": "servicetime serviceduration tubecleantime",
    "contamination": "contaminationlevel",
    "downtime:duration": "",  # see `downtime_lengths` in time_layouts.py
    "tool_group": "group groupid groupname toolgroupid toolset tooltype equipmentgroup equipmenttype "
    "eqpgroup eqptype machinegroup workcenter 设备组",
    "qtl": _QTL,
    "qtl_to_step": "qtimetostep qtlto qtlendstep qtimeendstep",
    "min_wait": "minimumwait minwaittime leastwait mintime minimumtime minqtime qtimemin minqueuetime mindelay",
    "valid_from": " ".join(a + b for a in _VALID for b in ("from", "start", "since", "begin", "fromdate", "startdate"))
    + " gültigab",
    "valid_until": " ".join(
        a + b for a in _VALID for b in ("until", "to", "end", "through", "thru", "todate", "enddate")
    )
    + " gültigbis expiry expires expiration expirydate expirationdate expireson qualexpiry qualexpires",
    "transfer": "transfertime transport transporttime",
    "start_by": "lateststart muststartby",
    "arrival": "eta arrivaldatetime readyat readydate "
    "arrivaltime arrivaldate arrives arrivedat release releasetime releasedate readytime 到达时间",
    "priority": "prio lotpriority 优先级",
    "weight": "lotweight",
    "due": "duedate duetime duedatetime",
    "family": "lotfamily jobfamily batchfamily",
    "capacity": "cap batchsize batchcapacity maxbatch maxbatchsize maxlots lotsperbatch 容量",
    "available_at": "available availablefrom availabletime freeat",
    "last_recipe": "currentrecipe previousrecipe initialrecipe",
    "duration": "time minutes processtime processingtime proctime processduration runtime 时长",
    "setups:duration": "time minutes setup setuptime setupduration changeovertime 时长",
    "from_recipe": "from recipefrom previousrecipe",
    "to_recipe": "to recipeto nextrecipe",
    "recipes:tool": f"{_TOOL} toolorgroup tools qualifiedtools toollist",
    "qualified": "isqualified qualification qualstatus status state active enabled valid",
    "start": " ".join(kind + word for kind in _STOPS for word in ("start", "from", "begin", "starttime", "startdate")),
    "end": " ".join(kind + word for kind in _STOPS for word in ("end", "to", "until", "finish", "endtime", "enddate")),
    "reason": "cause type",
    "lots_per_day": "lotsaday startsperday dailystarts",
    "history:track_in": "trackintime trackindate trackedin movein moveintime intime timein start starttime begin",
    "history:track_out": "trackouttime trackoutdate trackedout moveout moveouttime outtime timeout end endtime finish",
    "event": "eventtype eventname transaction transactiontype txn txntype txnname activity action",
    "time": "timestamp datetime eventtime eventdate txntime txndate transactiontime transactiondate",
}
# These may also name something else, such as the time already waited, so they count only if no better one is there.
WEAK_SYNONYMS = {
    "qtl": "qtime qt queuetime",
    "step": "stepname operationname",
    "recipes:tool": "toolgroup group equipmentgroup toolset",
}
COUNTED = ("capacity", "lots"), ("wafers", "pcs")  # units that change nothing
MAPPED, OWN_NAME, SYNONYM, WEAK = range(4)
TABLE_WORDS = {
    "lots": ("lot", "wip", "job"),
    "routes": ("route", "flow"),
    "qtls": ("qtl", "qtime", "queue", "cqt", "timelink"),
    "tools": ("tool", "equipment", "machine", "eqp"),
    "recipes": ("recipe", "qual"),
    "setups": ("setup", "changeover"),
    "downtime": ("down", "maint", "outage", "pm"),
    "starts": ("starts",),
    HISTORY: ("hist", "track", "transaction", "event", "moves"),
}
_BRACKETED = re.compile(r"(.+?)\s*[(\[（]\s*(?:in\s+)?([^)\]）]*?)\.?\s*[)\]）]\s*")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_,/-]+in)?[\s_,/-]+([^\W\d_]+)")
_CAMEL_CASE = re.compile(r"(.+?)(?:In)?([A-Z][a-z]+)")
HEADING_UNITS = UNIT_MINUTES | dict.fromkeys(["h:mm", "hh:mm", "h:mm:ss", "hh:mm:ss", "mm:ss"], 1.0)


@dataclass(frozen=True)
class Match:
    column: str
    unit: str
    rank: int


@dataclass(frozen=True)
class Header:
    """A grid read as one table: its header row, and what each recognised heading holds, by position."""

    table: str
    row: int
    matches: dict[int, Match]

    @property
    def lacking(self) -> int:
        """How many required columns it does not have."""
        found = {match.column for match in self.matches.values()}
        return len(set(required_columns(self.table, found)) - found)

    @property
    def required_found(self) -> int:
        """How many required columns it has. A WIP report scores high only with a lot column, as routes have a route."""
        found = {match.column for match in self.matches.values()}
        if self.table == "lots" and "route" in found:
            return 3 if "lot" in found else 1
        return len(required_columns(self.table, found)) - self.lacking


def squeezed(name: str) -> str:
    """`Tool Group`, `tool-group` and `ToolGroup` all become `toolgroup`."""
    return re.sub(r"[\W_]+", "", name.lower())


def table_named(name: str) -> str | None:
    return next((table for table in SCHEMA if squeezed(name).removesuffix("s") == table.removesuffix("s")), None)


def hints_at(name: str, table: str) -> bool:
    words = re.split(r"[\W\d_]+", name.lower())
    return any(word in (squeezed(name) if len(word) > 2 else words) for word in TABLE_WORDS[table])


def find_header(grid: Grid, table: str, mapped: Mapping[str, str]) -> Header:
    """Return the row near the top that names most of the table's columns, so that a title may stand above it."""
    filled = [index for index, row in enumerate(grid[:1000]) if any(row)][:HEADER_SEARCH_ROWS]
    names = _names(table, mapped)
    headers = (Header(table, index, _match_row(grid[index], names)) for index in filled)
    return max(headers, key=lambda h: (len(h.matches), sum(map(bool, grid[h.row])) > 1), default=Header(table, 0, {}))


def match_headings(
    headings: list[str], table: str, mapped: Mapping[str, str], rivals: bool = False
) -> dict[int, Match]:
    """Return the recognised headings by position. With `rivals`, include those that a better heading outranks."""
    return _match_row(headings, _names(table, mapped), rivals)


def is_plan(grid: Grid) -> bool:
    """Whether the grid is a plan's output. Its tool, start and end could otherwise be taken for downtime."""
    rows = ({squeezed(split_unit(cell)[0]) for cell in row} for row in grid[:HEADER_SEARCH_ROWS])
    return any(names >= {"batch", "start"} or names >= {"lot", "change", "wason"} for names in rows)


def recognise(name: str, grid: Grid, mapped: Mapping[str, str]) -> Header | None:
    """The table that a file or sheet holds, by its columns; its name only breaks ties."""

    def evidence(header: Header) -> tuple[int, int]:
        return 2 * header.required_found + hints_at(name, header.table), len(header.matches)

    header = max((find_header(grid, table, mapped) for table in SCHEMA), key=evidence)
    if evidence(header)[0] >= 3:
        return header
    # A matrix has few headings to go by, or none.
    matrix = next((table for table in ("setups", "recipes") if hints_at(name, table)), None)
    return find_header(grid, matrix, mapped) if matrix else None


Names = dict[str, tuple[Match, str]]  # by squeezed heading, with the column's kind


@cache
def _known_names(table: str) -> Names:
    """A column's own name outranks a synonym, and that a weak one."""
    names: Names = {}
    for rank, synonyms in ((WEAK, WEAK_SYNONYMS), (SYNONYM, SYNONYMS)) if table in (*SCHEMA, HISTORY) else ():
        for column in columns_of(table):
            words = synonyms.get(f"{table}:{column.name}", synonyms.get(column.name, "")).split()
            names |= dict.fromkeys(words, (Match(column.name, "", rank), column.kind))
    return names | {
        squeezed(column.name): (Match(column.name, "", OWN_NAME), column.kind) for column in columns_of(table)
    }


def _names(table: str, mapped: Mapping[str, str]) -> Names:
    if not mapped:
        return _known_names(table)
    names, kinds = dict(_known_names(table)), {column.name: column.kind for column in columns_of(table)}
    for heading, target in mapped.items():
        name, _, unit = target.partition(":")
        if name in kinds or name == IGNORE:
            names[squeezed(heading.removeprefix(f"{table}:"))] = Match(name, unit, MAPPED), kinds.get(name, NAME)
    return names


def split_unit(heading: str) -> tuple[str, str]:
    heading = heading[:100]
    parts = _BRACKETED.fullmatch(heading) or _SUFFIXED.fullmatch(heading) or _CAMEL_CASE.fullmatch(heading)
    return (parts[1], parts[2].lower()) if parts else (heading, "")


def _match_row(row: list[str], names: Names, rivals: bool = False) -> dict[int, Match]:
    matches = {}
    for position, heading in enumerate(row):
        stem, unit = split_unit(heading)
        whole = names.get(squeezed(heading))
        if found := whole or names.get(squeezed(stem)):
            match, kind = found
            timed = kind in (DURATION, MOMENT) and unit in HEADING_UNITS
            if whole or timed or (match.column, unit) in COUNTED:
                heading_unit = unit if timed else ""
                matches[position] = replace(match, unit=match.unit or heading_unit)
            elif kind == MOMENT and unit in ("date", "time"):
                matches[position] = replace(match, rank=WEAK)
    best = {match.column: match.rank for match in sorted(matches.values(), key=lambda match: -match.rank)}
    return {at: m for at, m in matches.items() if m.column != IGNORE and (rivals or m.rank == best[m.column])}


def ignored_columns(table: str, headings: Iterable[str]) -> list[str]:
    known = {column.name for column in columns_of(table)}
    return [name for name in headings if name not in known]
