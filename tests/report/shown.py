"""What a result shows, wherever on the page it stands."""

from polon.report import meanings as explained
from polon.report.summary import answer_rows, detail_rows, kind_of


def rows(result):
    return answer_rows(result) + detail_rows(result)


def plans(result):
    return list(kind_of(result).figures(result))


def unexplained(result):
    own = kind_of(result).meanings
    labels = {label for label, _ in rows(result) if not label.startswith(("Input", "Note"))}
    return {label for label in labels if not explained.meanings([label], own)}
