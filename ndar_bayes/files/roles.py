"""The names by which people head the columns that we look for."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

# In order of preference, without spaces or punctuation. Those of CSMAR and Tushare are among them.
_NAMES = {
    "date": "date tradedate tradingdate trddt datetime timestamp time day datum fecha "
    "reportdate reptdt enddate asof asofdate observationdate trdmnt month quarter "
    "timeperiod opentime gmttime localtime caldt datadate dlycaldt mthcaldt sasdate "
    "日期 交易日期 时间 截止日期 统计截止日期 报告期",
    "step": "period step t year week index yr fyear 年份",
    "node": "ticker symbol stock stkcd tscode code stockcode permno node asset security currency station "
    "series id name company gvkey isin cusip sedol 证券代码 股票代码 代码 股票",
    "source": "source from src follower focal origin fromnodeid fromnode sourceid node1 "
    "stock1 ticker1 起点 源",
    "target": "target to dst followed neighbor neighbour destination tonodeid tonode targetid node2 stock2 "
    "ticker2 终点 目标",
    "weight": "weight weights 权重",
    "group": "group sector industry gicssector region cluster category block 行业 行业名称 板块 分组",
    "holder": "holder holdername shareholder shareholdername owner investor s0301a 股东 股东名称",
    "size": "percent percentage pct holdratio share stake s0304a shares holdamount "
    "持股比例 持股数量 持股数",
    "rank": "rank s0306a 排名 持股排名",
    "latitude": "latitude lat 纬度",
    "longitude": "longitude lon lng long 经度",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}


def role_of(name: Any) -> str | None:
    """Return the role that a column's name announces, if any."""
    return _ROLES.get(key_of(name))


def key_of(name: Any) -> str:
    """Reduce a column's name to its letters and digits."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"\(.*\)|[\W_]", "", text)


def find_column(names: Iterable[Any], role: str) -> Any:
    """Return the name that best announces a role, or None."""
    found = [name for name in names if role_of(name) == role]
    return min(found, key=lambda name: _NAMES[role].split().index(key_of(name)), default=None)
