"""The library's messages, in the terms of the page: the model's own words, and no flags or code."""

import math
import re

import wcmdp_model as wm

_QUOTED = re.compile(r"""(?<!\w)(?:'.*?'|".*?"|“.*?”)(?!\w)""")
_MASK = re.compile("\0(\\d+)\0")
_CODE = re.compile(r"(?<![\w-])--[a-z]|\bPython\b|`|\bwm\.|\bwcmdp\b|\b[a-z_]+=|\b[A-Z]\w+\(")
_BETWEEN_SENTENCES = re.compile(r"(?<=[.?]) (?=[A-Z\0])")
_MISREAD = "“If the file is misread”"
_ADVICE = {
    r" \(in Python,[^)]*\)": "",
    r"give --partial": "tick the box that leaves them out",
    r"With --partial": "If you tick the box",
    r"Give the decimal mark: --decimal.*": f"Choose the decimal mark, under {_MISREAD}.",
    r"give --encoding": f"name its encoding, under {_MISREAD}",
    r"as --budget NAME=(BALANCE|LIMIT)": "under “Today and downloads”",
    r"give at_least, at_most or both": "fill in “at least”, “at most” or both",
    r"\bat_(least|most)\b": r"“at \1”",
    r", but steps run from 0 to [\d,]+\. Move it": ", which is past the horizon. Remove it",
    r"from_step is (\d+)(, so it never holds\.).*": r"it begins at step \1\2 Let it begin earlier.",
    r"\bfrom_step\b": "“from”",
    r"\bcarry_over\b": "carry-over",
}

_SHORTFALL = re.compile(
    r"(Target .* cannot be met.*): it asks for a share of (at least|at most) (\S+), and the best "
    r"within reach is ([-+.e\d]*\d)( at the worst step)?\."
)
_FIGURES = 3  # significant ones in a least limit


def in_page_terms(message: str, words: wm.Words) -> str:
    """`message`, with advice that the page can follow. What is quoted is the user's, and stays."""
    quotations: list[str] = []

    def mask(quotation: re.Match[str]) -> str:
        quotations.append(quotation[0])
        return f"\0{len(quotations) - 1}\0"

    text = _QUOTED.sub(mask, message.replace("\0", " "))
    for pattern, advice in _ADVICE.items():
        text = re.sub(pattern, advice, text)
    text = _in_words("\n".join(map(_without_code, text.split("\n"))), words)
    return _MASK.sub(lambda masked: quotations[int(masked[1])], text)


def _without_code(line: str) -> str:
    """The first sentence gives the cause, so it loses only its clauses about code."""
    cause, *rest = _BETWEEN_SENTENCES.split(line)
    if _CODE.search(cause):
        first, *clauses = re.split(r"(?=[,;:] | \()", cause.removesuffix("."))
        cause = first + "".join(clause for clause in clauses if not _CODE.search(clause)) + "."
    return " ".join([cause, *(sentence for sentence in rest if not _CODE.search(sentence))])


def _in_words(text: str, words: wm.Words) -> str:
    nouns = {"arm": words.arm, "arms": words.arms, "step": words.step, "steps": words.steps}

    def noun(found: re.Match[str]) -> str:
        article, word, count = found.groups()
        if count and word.lower() == "step":
            return (article or "") + words.when(int(count))
        said = nouns[word.lower()]
        if word.istitle():
            said = said[:1].upper() + said[1:]
        if article:
            article = article[0] + ("n " if said[:1].lower() in "aeiou" else " ")
        return (article or "") + said + (count or "")

    pattern = r"(?<![\w./-])([Aa]n? )?([Aa]rms?|[Ss]teps?)\b(?!\.\w)( \d{1,4}\b(?![,.]\d))?"
    return re.sub(pattern, noun, text)


def is_out_of_reach(error: wm.ModelError) -> bool:
    return bool(_SHORTFALL.match(str(error)))


def explained(model: wm.Model, error: wm.ModelError) -> str:
    """How near the target can come, and the least limit of each budget that would reach it."""
    words = model.words or wm.Words()
    found = _SHORTFALL.match(str(error))
    assert found
    opening, side, asked, best, timed = found.groups()
    shortfall = (
        f"{opening}: it asks for {side} {100 * float(asked):g}%, and the best within these limits "
        f"is {100 * float(best):.4g}%{f' in the worst {words.step}' if timed else ''}."
    )
    limits = [
        f"{words.amount(least, budget.within or budget.name)} for “{budget.name}”"
        for budget in model.budgets
        if (least := _least_limit(model, budget.name)) is not None
    ]
    ease = "Ease the target, or let it begin later." if timed else "Ease the target."
    if not limits:
        return f"{shortfall}\nNo limit of any one budget is enough to reach it. {ease}"
    return (
        f"{shortfall}\nThe least budget that reaches it is {', or '.join(limits)}, in every "
        f"{words.step}. That meets it on average, so allow a little more.\n"
        f"If that is too much, {ease.lower()}"
    )


def _least_limit(model: wm.Model, budget: str) -> float | None:
    """Rounded up, so that the figure shown is enough. None if no limit is."""
    try:
        least = wm.least_budget(model, budget)
    except wm.WcmdpError:
        return None
    unit = 10.0 ** (math.floor(math.log10(least or 1)) + 1 - _FIGURES)
    return math.ceil(least / unit) * unit
