"""32-bit values that a list gives as two rows, such as "Energy L" and "Energy H"."""

import re
from dataclasses import replace

from gateway.importers.draft import BIT_TABLES, Draft, Findings

_HALF = re.compile(
    r"(.*?\w)(?:[ _(-]+((?i:l|lo|low|lsw|h|hi|high|msw))|(?<=[a-z])([LH]))(?i:[ _-]?word)?\)?",
)
_SPEAKS_OF_WORDS = re.compile(r"(low|high|lo|hi)[ _-]?(word|16)|(?<![a-z])[lm]sw\b", re.IGNORECASE)


def join_word_pairs(drafts: list[Draft], by_convention: bool, findings: Findings) -> list[Draft]:
    """A name alone joins nothing: "Alarm L" and "Alarm H" may as well be two limits."""
    joined: list[Draft] = []
    for draft in drafts:
        pair = _pair(joined[-1], draft) if joined else None
        if pair:
            texts = " ".join(f"{d.name} {d.keys.get('description', '')}" for d in (joined[-1], draft))
            wanted = findings.options.join_words
            if wanted is None and (wanted := by_convention or bool(_SPEAKS_OF_WORDS.search(texts))):
                findings.assume(
                    "A low row and a high row make one 32-bit value. If not, use --no-join-words.", pair.where
                )
            elif findings.options.join_words is None:
                findings.assume(
                    "A low row and a high row are two values. If they make one, use --join-words.", pair.where
                )
            if wanted:
                joined[-1] = pair
                continue
        joined.append(draft)
    return joined


def _half(draft: Draft) -> tuple[str, bool] | None:
    """The name without its suffix, and whether this is the low word."""
    keys = draft.keys
    if (
        keys["table"] in BIT_TABLES
        or keys["type"] not in ("uint16", "int16")
        or keys.keys() & {"bit", "bits"}
    ):
        return None
    match = _HALF.fullmatch(draft.name) if keys["order"] == "ABCD" else None
    return (match[1].rstrip("_"), (match[2] or match[3])[0] in "lL") if match else None


def _pair(first: Draft, second: Draft) -> Draft | None:
    first, second = sorted((first, second), key=lambda draft: draft.keys["address"])
    one, other = _half(first), _half(second)
    if not one or not other or one[0].lower() != other[0].lower() or one[1] == other[1]:
        return None
    if first.device != second.device or first.keys["address"] + 1 != second.keys["address"]:
        return None
    if any(first.keys.get(key) != second.keys.get(key) for key in ("table", "writable", "offset")):
        return None
    # Some lists give the unit on one row only.
    measures = {(draft.keys["scale"], draft.keys["unit"]) for draft in (first, second)}
    if any(unit for _, unit in measures):
        measures.discard((1, ""))
    if len(measures) > 1:
        return None
    scale, unit = measures.pop()
    high = second if one[1] else first
    description = re.sub(r"(?i) ?\b(low|high) (byte|word)( of)?", "", first.keys.get("description", ""))
    keys = {key: value for key, value in first.keys.items() if key not in ("min", "max")} | {
        "type": high.keys["type"].replace("16", "32"),
        "order": "CDAB" if one[1] else "ABCD",
        "scale": scale,
        "unit": unit,
        "description": description.strip(),
    }
    return replace(first, name=one[0], keys=keys)
