"""What columns are usually called."""

import re
import unicodedata
from collections.abc import Sequence

# For each role, names from the likeliest down, without case, spaces or punctuation.
NAMES = {
    "time": "timestamp ts datetime timeiso8601 timelocal times epoch unixtime edgestarttimestamp time date day",
    "date": "date day",
    "file": "url uri requesturi requesturl clientrequesturi path requestpath object objectid objid file fileid "
    "filename movieid videoid contentid itemid content item key",
    "request": "request requestline",
    "query": "query querystring csuriquery args",
    "bytes": "bytes bytessent bodybytessent responsebytes edgeresponsebytes scbytes size objectsize objsize filesize "
    "responsesize contentlength length",
    "client": "client clientip clientid ip ipaddress remoteaddr remoteip "
    "requestclientip requestremoteip cip user userid host cidr network range",
    "area": "area areaid",
    "lat": "lat latitude",
    "lon": "lon lng long longitude",
    "method": "method requestmethod httpmethod clientrequestmethod verb",
    "status": "status statuscode httpstatus httpstatuscode responsecode responsestatus edgeresponsestatus response",
    "x_m": "xm x",
    "y_m": "ym y",
    "site": "siteid site cellid cell stationid id",
    "name": "name sitename label",
    "price": "spotprice price cost",
    "zone": "availabilityzone zone region series",
    "instance": "instancetype",
    "product": "productdescription",
}
PRICE = r"(?:price|cost)?(?:in)?(usd|dollars?|cents?)?(?:per)?([mgt]b)(?:per)?(hour|day|month)"
UNITS = "s|sec|seconds|ms|us|ns|utc|b|bytes|kb|mb|gb|kib|mib|gib|m|deg|degrees|usd"


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower().replace("μ", "u"))


def find(header: Sequence[str]) -> dict[str, tuple[int, str]]:
    """Each role's column, and the unit that its name ends in."""
    names, found = [plain(name) for name in header], {}
    for role, usual in NAMES.items():
        for suffix in ("()", f"(?:in)?({UNITS})"):
            matches = (
                (index, match[1])
                for wanted in usual.split()
                for index, name in enumerate(names)
                if name.startswith(wanted) and (match := re.fullmatch(suffix, name[len(wanted) :]))
            )
            if role not in found and (first := next(matches, None)):
                found[role] = first
    for index in [index for index, name in enumerate(names) if re.fullmatch(PRICE, name)][:1]:
        found["price"] = index, ""
    if "date" in found and found["date"][0] == found["time"][0]:
        del found["date"]
    return found
