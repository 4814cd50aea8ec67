"""Rules for random logs, a plain count of their violations, and a receiver of alerts."""

import json
import random
import threading
import time
from collections import defaultdict
from contextlib import AbstractContextManager
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas

from tests.support.live import START

DEADLINES = {"ab": ("a", "b", 30), "bcd": ("b", "cd", 45)}
"""After what, expecting which, and within how many minutes. `z` ends a case."""


def deadline(name, after, expect, within):
    return (
        f"[[deadline]]\nname = {json.dumps(name)}\nafter = {json.dumps(after)}\n"
        f"expect = {json.dumps(expect)}\nwithin = {json.dumps(within)}\n"
    )


def write_rules(folder, text=None):
    if text is None:
        text = "".join(deadline(n, a, [*e], f"{m}m") for n, (a, e, m) in DEADLINES.items())
        text += '[[four_eyes]]\nname = "two"\nactivities = ["a", "c"]\nattribute = "who"\n'
    (folder / "rules.toml").write_text(text, encoding="utf-8")
    return folder / "rules.toml"


def random_rows(seed, cases=40):
    """In a random order. Times are multiples of 15 minutes, so many tie, also with deadlines."""
    rng, rows = random.Random(seed), []
    for case in range(cases):
        minutes = 15 * rng.randrange(12)
        for _ in range(rng.randint(1, 7)):
            minutes = min(minutes + 15 * rng.choice([0, 0, 1, 1, 2, 3, 5]), 270)
            when = (START + timedelta(minutes=minutes)).isoformat()
            activity, who = rng.choice("aaabbbccdz"), rng.choice(["x", "y", "w", ""])
            rows.append(
                {"case_id": f"c{case}", "activity": activity, "timestamp": when, "who": who}
            )
    return rng.sample(rows, len(rows))


def plain_count(rows):
    """(case, rule, status, due) of each violation, worked out start by start."""
    cases, found = defaultdict(list), set()
    for row in rows:
        cases[row["case_id"]].append(
            (pandas.Timestamp(row["timestamp"]), row["activity"], row["who"])
        )
    present = max(event[0] for events in cases.values() for event in events)
    for case, events in cases.items():
        if {w for _, a, w in events if a == "a"} & {w for _, a, w in events if a == "c"} - {""}:
            found.add((case, "two", "broken", None))
        for name, (after, expect, minutes) in DEADLINES.items():
            over = None
            for start in sorted(t for t, a, _ in events if a == after):
                if over is not None and start <= over:
                    continue
                due = start + timedelta(minutes=minutes)
                came = min((t for t, a, _ in events if a in expect and t >= start), default=None)
                ends = [t for t, a, _ in events if a == "z" and start <= t <= due]
                if ends or (came is not None and came <= due):
                    over = min(ends + [came] * (came is not None))
                    continue
                if came is None:
                    found |= {(case, name, "missing", due)} if due < present else set()
                    break
                found.add((case, name, "late", due))
                over = came
    return found


def standing(frames):
    rows = frames.violations.astype(object).where(frames.violations.notna(), None)
    return set(rows[["case_id", "rule", "status", "due"]].itertuples(index=False, name=None))


def check_same_violations(stream, batch):
    """A stream's `opened_at` is the time of the first event to arrive."""
    ours, theirs = (f.violations.drop(columns=["opened_at", "revision"]) for f in (stream, batch))
    pandas.testing.assert_frame_equal(ours, theirs)


def as_messages(rows):
    return [(row["case_id"], json.dumps(row).encode()) for row in rows]


class Receiver(AbstractContextManager):
    """Answers with `status`, and keeps the alerts that it has taken."""

    def __init__(self, status=200):
        self.status, self.taken, self.refused = status, [], []
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                status = receiver.status
                found = json.loads(body) | {"raw": body, "at": time.time()}
                found |= {"headers": dict(self.headers), "id": self.headers["webhook-id"]}
                (receiver.taken if status == 200 else receiver.refused).append(found)
                self.send_response(status)
                self.send_header("retry-after", "1")
                self.send_header("content-length", "0")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hooks/very-secret"
        threading.Thread(target=self._server.serve_forever).start()

    def told(self):
        """The type and the case of each distinct alert, in order."""
        distinct = {alert["id"]: alert for alert in self.taken}.values()
        return [(alert["type"], alert["data"].get("case_id")) for alert in distinct]

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
