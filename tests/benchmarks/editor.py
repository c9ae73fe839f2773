"""Whether the picture of `spn edit` follows an edit within half a second, at 100 transitions.

Each figure is the time from a change of the text in a real browser to the first frame that is
painted with the new picture, and so includes the pause that the page leaves for further keys.

    python -m tests.benchmarks.editor
"""

import random
import statistics
import sys
import tempfile
from pathlib import Path

from tests.editor.browser import LAPTOP, Server, chromium

TRANSITIONS, REPEATS, MOST = 100, 10, 0.5
TIMED_EDIT = """([before, after]) => new Promise((resolve, reject) => {
  const editor = ace.edit("text");
  editor.find(before, { start: { row: 0, column: 0 }, caseSensitive: true });
  const began = performance.now();
  const painted = () => setTimeout(() => resolve((performance.now() - began) / 1000));
  new MutationObserver((_, observer) => {
    observer.disconnect();
    requestAnimationFrame(painted);
  }).observe(document.getElementById("drawn"), { childList: true, subtree: true });
  editor.insert(after);
  setTimeout(() => reject(new Error("the picture did not change")), 20000);
})"""


def net(chords):
    """A ring written out line by line, in which some transitions also feed a place further on."""
    rng, count = random.Random(1), TRANSITIONS
    lines = ["place P0 = 3", *(f"place P{i}" for i in range(1, count))]
    for i in range(count):
        chord = f" + P{(i + rng.randint(2, 30)) % count}" * (rng.random() < chords)
        arcs = f"P{i} -> P{(i + 1) % count}{chord}"
        lines.append(f"transition T{i}: {arcs}  after exponential(mean = {i + 1})")
    return "\n".join([*lines, "// end", ""])


def edits(n):
    """Each kind of edit, for the nth time: what to find, and what to put in its place."""
    new = f"place Q{n}\ntransition U{n}: P{7 * n} -> Q{n}  immediate"
    return {
        "a lifetime": (f"(mean = {n + 1})", f"(mean = {n + 1}.5)"),
        "an arc": (f"T{9 * n}: P", f"T{9 * n}: P{9 * n + 5} + P"),
        "two new nodes": ("// end", f"{new}\n// end"),
    }


def main():
    print(f"{'Net':10}{'Edit':15}{'Median s':>9}{'Worst s':>9}")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server, chromium() as browser:
        page = browser.new_page(viewport=LAPTOP)
        page.goto(server.address)
        for name, chords in (("ring", 0), ("tangled", 0.4)):
            Path(folder, f"{name}.net").write_text(net(chords))
            page.goto(f"{server.root}?file={name}.net")
            page.wait_for_selector(".node")
            for kind in edits(0):
                times = [page.evaluate(TIMED_EDIT, edits(n)[kind]) for n in range(REPEATS)]
                print(f"{name:10}{kind:15}{statistics.median(times):9.2f}{max(times):9.2f}")
                worst = max(worst, *times)
    return worst > MOST


if __name__ == "__main__":
    sys.exit(main())
