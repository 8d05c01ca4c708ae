"""The meanings of a quote file's column names."""

import functools
import re
import unicodedata
from typing import Literal, NamedTuple

from volsmith.readers.nested import PARENT

Side = Literal["call", "put"]

# Names for each meaning, best first, in lower case with only letters and digits.
SYNONYMS = {
    "underlying": """underlying underlyingsymbol underlyingticker ticker tickerid tickersymbol
        actsymbol stocksymbol basesymbol undsymbol undticker underlyingname underlier stock
        tckrsymb symbol sym tic asset 标的 标的代码""",
    "root": "root optionroot rootsymbol tradingclass optionclass",
    "symbol": """contractsymbol optionsymbol occsymbol osisymbol occ osi contractname option
        contract contractid optionticker optioncode localsymbol instrumentname calls puts aka""",
    "as_of": """asof quotedatetime quoteunixtime quotetimestamp quotereadtime snapshottime
        snapshotdatetime snapshottimestamp snapshotts snapshot snaptime asofdatetime asoftime
        datetime mydatetime timestamp ts quotedate datadate tradedate asofdate snapshotdate snapdate
        valuationdate pricedate pricingdate businessdate tradingdate tradingday traddt date tdate
        downloadtime downloaddate downloadedat fetchtime fetchdate fetchedat retrievedat collectedat
        collectiondate capturedat scrapedate scrapedat pulldate rundate currentdate today
        observationdate updated quotetime regularmarkettime datum fecha 日期 交易日期""",
    "time": "timeofday quotetimehours time",
    "expiry": """expiry expiration expirationdate expirydate expiredate exdate expdate expirdate
        expirydt xprydt exp expire expires expirationdatetime maturity maturitydate expireunix
        optionexpiration optionexpiry contractexpiry lasttradedateorcontractmonth settlementdate
        verfall verfallstag vencimento vencimiento echeance scadenza 到期日 行权日""",
    "days": """dte daystoexpiry daystoexpiration daystomaturity daystoexp daysleft tenordays
        dtm days""",
    "years": "years yearstoexpiry yearstomaturity timetomaturity timetoexpiry ttm tau tenor term t",
    "strike": """strike strikeprice strikes strikepr strkpric exerciseprice strikepx optionstrike k
        implstrike basispreis 行权价 執行價 履約價 権利行使価格 страйк""",
    "moneyness": "moneyness strikepct relativestrike",
    "type": """type optiontype cpflag callput putcall cp pc right opttype optiontyp optntp callorput
        putorcall putcallflag callputflag contracttype optionright iscall side optionside kind flag
        instrumenttype typ tipo sheet 类型 期权类型""",
    "bid": """bid bestbid bidprice bidpx bestbidprice closebid closingbid bid1545 bideod bidpr
        lastquotebid bid1 buyprice1 geld 买价 买一价""",
    "ask": """ask bestoffer bestask offer askprice offerprice askpx bestaskprice closeask closingask
        ask1545 askeod askpr lastquoteask ask1 sellprice1 brief 卖价 卖一价""",
    "settle": """settlementprice settle settlement settleprice settlepr sttlmpric dailysettlement
        settlepx 结算价 清算値""",
    "mid": "mid midpoint midprice mark markprice meanprice midquote",
    "last": """last lastprice lastsale lasttradeprice ltp lasttradedprice latest lastpx close
        closeprice closingprice clspric optionprice price premium marketprice lasttrade 收盘价
        最新价 終値""",
    "vol": """impliedvol impliedvolatility iv implvolatility implvol impvol ivol midiv ivmean markiv
        volatility sigma impliedvolatility1545 ivpct impliedvolpct""",
    "bid_size": "bidsize bidqty bidquantity bidsz bidsize1545 bidsizeeod bestbidsize",
    "ask_size": "asksize askqty askquantity asksz offersize asksize1545 asksizeeod bestasksize",
    "sizes": "size sizes bidasksize",
    "volume": """volume vol tradevolume totalvolume totaltradedvolume tradedvolume contracts
        noofcontracts ttltradgvol 成交量""",
    "open_interest": "openinterest openint oi opnintrst openinterests 持仓量",
    "last_trade": """lasttradedate lasttradetime lasttradedatetime lasttradetimestamp lastdate
        lasttraded tradetime tradetimeinlong lasttradedateedt lasttradedateest""",
    "spot": """spot spotprice underlyingprice underlyinglast underlyingclose underlyingvalue
        underlyinglastprice underlyingspot underlyingmid activeunderlyingprice
        activeunderlyingprice1545 undrlygpric stockprice stockpriceclose stockclose stkpx undprice
        underlyingpx currentprice currentpriceday currentstockprice laststockprice
        regularmarketprice
        baselastprice indexlevel indexprice indexvalue spotclose unadjustedclose adjustedclose
        adjustedstockcloseprice s0 s""",
    "spot_bid": "underlyingbid underlyingbid1545 underlyingbideod",
    "spot_ask": "underlyingask underlyingask1545 underlyingaskeod",
    "forward": "forward forwardprice fwd",
    "exercise": "exercise exercisestyle style exercisetype optionstyle",
    # OptionMetrics' am_set_flag describes the index and not the contract, so it is left out.
    "am": "amsettlement amsettled settlementtype settlementtime",
    "is_index": "indexflag isindex",
    "multiplier": "multiplier contractsize contractmultiplier sharespercontract lotsize",
    "is_standard": "isstandard standard",
    "is_adjusted": "ssflag nonstandard isnonstandard isadjusted deliverycode",
    "venue": "venue exchange exch",
    "id": "secid permno",
}
MEANINGS = tuple(SYNONYMS)
PRICES = ("bid", "ask", "settle", "mid", "last")
SIZES = ("bid_size", "ask_size", "volume", "open_interest")
# What differs between the call and the put of a side-by-side row.
PER_SIDE = frozenset((*PRICES, *SIZES, "sizes", "symbol", "type", "vol", "last_trade"))

_RANKED = {
    name: (meaning, rank)
    for meaning, names in SYNONYMS.items()
    for rank, name in enumerate(names.split())
}
_SIDES: dict[str, Side] = {
    **dict.fromkeys(("calls", "call", "ce", "c"), "call"),
    **dict.fromkeys(("puts", "put", "pe", "p"), "put"),
}
_INHERITED = frozenset(("underlying", "as_of", "expiry", "strike", "type", "spot", "days"))
# A match on part of a name loses to any match on a whole name.
_PARTIAL = 1000
# Names that users coin for the columns that they add to a download.
_COINED = {
    "as_of": "(?:download|fetch|snap|retriev|collect|captur|scrap|pull|extract|record|quer|quote"
    "|asof|request|ingest|lastquote)[a-z]*?(?:date|time|timestamp|at|on|ts|dt|updated)"
    "(?:utc|et|ny|local|inlong)?",
    "spot": "(?:underlying|underlier|stock|spot|share|und)(?:asset|current|last|close|market)?"
    "(?:price|px|last|close|level)(?:usd|now|at[a-z]+)?",
}
_REPEAT = re.compile(r"(?:\.\d|_duplicated_\d|\.\.\.\d+|_[xy])$")
_QUALIFIER = re.compile(r"^(?:option|opt)|(?:utc|et|est|local|usd|inr|eur|iso|str|ms)$")


class Heading(NamedTuple):
    meaning: str
    rank: int
    side: Side | None = None


def plain(name: str) -> str:
    """A column's name in lower case, with only its letters and digits."""
    name = unicodedata.normalize("NFKD", name.casefold()).replace("%", "pct")
    return "".join(filter(str.isalnum, name))


@functools.lru_cache(maxsize=4096)
def heading_of(name: str) -> Heading | None:
    if len(name) > 80:
        return None
    if name.startswith(PARENT):
        return _inherited(name.removeprefix(PARENT))
    if name.strip() == "Price~":  # Barchart's delayed price of the underlying.
        return Heading("spot", _PARTIAL)
    name = _REPEAT.sub("", name.strip())
    key = plain(name)
    if key in _RANKED:
        return Heading(*_RANKED[key], side=_SIDES.get(key) if key in ("calls", "puts") else None)
    key = plain(re.sub(r"(?<=.)[(\[].*", "", name))
    words = [plain(word) for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]
    for word, side in _SIDES.items():
        # A lone letter marks a side only as a word of its own: "C_BID" and "cBid", not "cask".
        if len(word) > 2 or word in (*words[:1], *words[-1:]):
            for rest in (key.removeprefix(word), key.removesuffix(word)):
                if rest != key and rest in _RANKED:
                    meaning, rank = _RANKED[rest]
                    if meaning == "underlying" and rest in ("symbol", "ticker"):
                        meaning = "symbol"
                    return Heading(meaning, rank, side if meaning in PER_SIDE else None)
        if key == word and len(word) > 2:
            return Heading("last", _PARTIAL, side)
    for rest in (key, _QUALIFIER.sub("", key), plain(name.rpartition(".")[2])):
        if rest in _RANKED:
            return Heading(_RANKED[rest][0], _RANKED[rest][1] + _PARTIAL)
    coined = (meaning for meaning, pattern in _COINED.items() if re.fullmatch(pattern, key))
    return next((Heading(meaning, 2 * _PARTIAL) for meaning in coined), None)


def _inherited(name: str) -> Heading | None:
    """In the object that encloses the quotes, a price is the underlying's."""
    heading = heading_of(name)
    if heading is None:
        return None
    if heading.meaning == "last":
        return Heading("spot", heading.rank + 3 * _PARTIAL)
    if heading.meaning in _INHERITED:
        return Heading(heading.meaning, heading.rank + 2 * _PARTIAL)
    return None
