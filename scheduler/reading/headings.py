"""Recognises tables and columns under the names that people give them."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass

from scheduler.reading.cells import UNIT_MINUTES
from scheduler.reading.csv_text import Grid
from scheduler.reading.tables import DURATION, MOMENT, SCHEDULE, SCHEMA, Column, required_columns

HEADER_SEARCH_ROWS = 30

_TOOL = "toolid toolname equipment equipmentid equipmentname equip eqp eqpid eqid"
_TOOL += " machine machineid machinename 设备 設備 机台 機台"
_RECIPE = "recipeid recipename ppid 配方 菜单"
# As `squeezed` writes them. An optional column has few, so that an unrelated extra column is not taken for it.
SYNONYMS = {
    "lot": "lotid lotname lotno lotnumber lotnr job jobid 批号 批號 批次号",
    "step": "stepno stepnumber stepnr stepid stepseq seq seqno sequence "
    "operation operationno operationnumber op opno oper 步骤 步驟",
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
    "downtime:duration": "",
    "tool_group": "group groupid groupname toolgroupid toolset tooltype equipmentgroup equipmenttype "
    "eqpgroup eqptype machinegroup workcenter 设备组",
    "qtl": "qtime qt qtimelimit qlimit queuetime queuetimelimit queuelimit maxqtime maxqueuetime maxwait maxwaittime",
    "qtl_to_step": "qtimetostep qtlto qtlendstep qtimeendstep",
    "transfer": "transfertime transport transporttime",
    "start_by": "lateststart muststartby",
    "arrival": "arrivaltime arrivaldate arrives arrivedat release releasetime releasedate readytime 到达时间",
    "priority": "prio lotpriority 优先级",
    "weight": "lotweight",
    "due": "duedate duetime",
    "family": "lotfamily jobfamily batchfamily",
    "capacity": "cap batchsize batchcapacity maxbatch maxbatchsize maxlots lotsperbatch 容量",
    "available_at": "available availablefrom availabletime freeat",
    "last_recipe": "currentrecipe previousrecipe initialrecipe",
    "duration": "time minutes processtime processingtime proctime processduration runtime 时长",
    "setups:duration": "time minutes setup setuptime setupduration changeovertime 时长",
    "from_recipe": "from recipefrom previousrecipe",
    "to_recipe": "to recipeto nextrecipe",
    "start": "from begin starttime startdate downfrom",
    "end": "to until finish endtime enddate downuntil",
    "reason": "cause",
}
TABLE_WORDS = {
    "lots": ("lot", "wip", "job"),
    "routes": ("route", "flow"),
    "tools": ("tool", "equipment", "machine", "eqp"),
    "recipes": ("recipe", "qualification"),
    "setups": ("setup", "changeover"),
    "downtime": ("down", "maintenance", "outage"),
}
_BRACKETED = re.compile(r"(.+?)\s*[(\[（]\s*(?:in\s+)?([^)\]）]*?)\.?\s*[)\]）]\s*")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_,/-]+in)?[\s_,/-]+([^\W\d_]+)")
_CAMEL_CASE = re.compile(r"(.+?)(?:In)?([A-Z][a-z]+)")
_HEADING_UNITS = UNIT_MINUTES | dict.fromkeys(["h:mm", "hh:mm", "h:mm:ss", "hh:mm:ss"], 1.0)


@dataclass(frozen=True)
class Match:
    column: str
    minutes_per_unit: float
    rank: int  # the planner's own mapping, then the column's name, then a synonym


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
        """A routes table has a route too, so that alone does not make a WIP report."""
        found = {match.column for match in self.matches.values()}
        if self.table == "lots" and "route" in found:
            return 3 if "lot" in found else 1
        return len(required_columns(self.table, found)) - self.lacking


def squeezed(name: str) -> str:
    """`Tool Group`, `tool-group` and `ToolGroup` all become `toolgroup`."""
    return re.sub(r"[\W_]+", "", name.lower())


def columns_of(table: str) -> tuple[Column, ...]:
    return SCHEMA.get(table, SCHEDULE)


def table_named(name: str) -> str | None:
    return next((table for table in SCHEMA if squeezed(name).removesuffix("s") == table.removesuffix("s")), None)


def hints_at(name: str, table: str) -> bool:
    return any(word in squeezed(name) for word in TABLE_WORDS[table])


def find_header(grid: Grid, table: str, mapped: Mapping[str, str]) -> Header:
    """Of the first rows, the one that names most of the table's columns. So a title may stand above it."""
    filled = [index for index, row in enumerate(grid[:1000]) if any(row)][:HEADER_SEARCH_ROWS]
    names = _names(table, mapped)
    headers = (Header(table, index, _match_row(grid[index], table, names)) for index in filled)
    return max(headers, key=lambda header: len(header.matches), default=Header(table, 0, {}))


def recognise(name: str, grid: Grid, mapped: Mapping[str, str]) -> Header | None:
    """The table that a file or sheet holds, by its columns; its name only breaks ties."""

    def evidence(header: Header) -> tuple[int, int]:
        return 2 * header.required_found + hints_at(name, header.table), len(header.matches)

    header = max((find_header(grid, table, mapped) for table in SCHEMA), key=evidence)
    if evidence(header)[0] < 3:
        return None
    # A schedule or a dispatch list has a tool, a start and an end too.
    is_plan = {"batch", "start"} <= {squeezed(_split_unit(cell)[0]) for cell in grid[header.row]}
    return None if is_plan else header


def resembles(heading: str, table: str) -> str | None:
    """The column that an ignored heading may have been meant as."""
    word = squeezed(_BRACKETED.sub(r"\1", heading))
    if table == "lots" and (sorted(word) == sorted("qtl") or re.search("^qtl|queue|qtim|^q.l$|^.tl$", word)):
        return "qtl"
    names = {name: column for name, (column, _) in _names(table, {}).items()}
    near = difflib.get_close_matches(word[:40], names, n=1, cutoff=0.84)
    return names[near[0]].name if near else None


def _names(table: str, mapped: Mapping[str, str]) -> dict[str, tuple[Column, int]]:
    columns = {column.name: column for column in columns_of(table)}
    synonyms = {
        word: (columns[name], 2)
        for name in columns
        if table in SCHEMA
        for word in SYNONYMS.get(f"{table}:{name}", SYNONYMS.get(name, "")).split()
    }
    own = {heading.removeprefix(f"{table}:"): name for heading, name in mapped.items()}
    chosen = {squeezed(heading): (columns[name], 0) for heading, name in own.items() if name in columns}
    return synonyms | {squeezed(name): (column, 1) for name, column in columns.items()} | chosen


def _split_unit(heading: str) -> tuple[str, str]:
    heading = heading[:100]
    parts = _BRACKETED.fullmatch(heading) or _SUFFIXED.fullmatch(heading) or _CAMEL_CASE.fullmatch(heading)
    return (parts[1], parts[2].lower()) if parts else (heading, "")


def _match_row(row: list[str], table: str, names: dict[str, tuple[Column, int]]) -> dict[int, Match]:
    matches = {}
    for position, heading in enumerate(row):
        stem, unit = _split_unit(heading)
        if whole := names.get(squeezed(heading)):
            matches[position] = Match(whole[0].name, UNIT_MINUTES.get(unit, 1), whole[1])
        elif named := names.get(squeezed(stem)):
            column, rank = named
            if (column.kind in (DURATION, MOMENT) and unit in _HEADING_UNITS) or (column.name, unit) == (
                "capacity",
                "lots",
            ):
                matches[position] = Match(column.name, UNIT_MINUTES.get(unit, 1), rank)
    best = {match.column: match.rank for match in sorted(matches.values(), key=lambda match: -match.rank)}
    return {position: match for position, match in matches.items() if match.rank == best[match.column]}
