"""The code blocks of the manual."""

import re
import shlex
import textwrap

from support import ROOT

PAGES = sorted(path.relative_to(ROOT).as_posix() for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page):
    """[(language, code)]"""
    found = re.findall(r"^ *```(.*)\n((?:.*\n)*?) *```$", (ROOT / page).read_text("utf-8"), re.MULTILINE)
    return [(language, textwrap.dedent(code)) for language, code in found]


def commands(code):
    return [words for line in code.replace("\\\n", " ").splitlines() if (words := shlex.split(line, comments=True))]


def cluster_commands(start, replacements):
    """Those of the clusters' page that start so, with some of their words replaced by the test's."""
    lines = [line for _, code in blocks("docs/clusters.md") for line in commands(code)]
    chosen = [line for line in lines if " ".join(line).startswith(start)]
    assert chosen and set(replacements) <= {word for line in chosen for word in line}
    return [[str(replacements.get(word, word)) for word in line] for line in chosen]
