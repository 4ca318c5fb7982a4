"""What a workload reports, and the table that shows it."""

from dataclasses import dataclass

RATE = "/s"


@dataclass
class Figure:
    """Ours beside a peer's or a baseline's. A goal is a least lead, or a most cost."""

    what: str
    unit: str
    ours: float
    against: str = ""
    theirs: float | None = None
    least_lead: float | None = None
    most_cost: float | None = None
    note: str = ""

    @property
    def lead(self):
        """How many times better ours is."""
        return self.ours / self.theirs if self.unit == RATE else self.theirs / self.ours

    def amount(self, value):
        return rounded(value) + ("" if self.unit == RATE else " ") + self.unit

    @property
    def cells(self):
        ours = self.amount(self.ours)
        if self.theirs is None:
            return [self.what, ours, "", "", "", self.note]
        ratio, goal = f"{rounded(1 / self.lead)}× the cost", ""
        if self.least_lead or (self.lead > 1 and not self.most_cost):
            ratio = f"{rounded(self.lead)}× better"
        if self.least_lead:
            goal = f"{self.least_lead:g}×, {verdict(self.lead >= self.least_lead)}"
        elif self.most_cost:
            goal = f"at most {self.most_cost:g}×, {verdict(1 / self.lead <= self.most_cost)}"
        theirs = f"{self.against} {self.amount(self.theirs)}"
        return [self.what, ours, theirs, ratio, goal, self.note]


def verdict(is_met):
    return "met" if is_met else "**missed**"


def rounded(value):
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def table_row(cells):
    return "| " + " | ".join(cells) + " |"


HEADER = table_row(["Workload", "deltawarden", "Beside", "Ratio", "Goal", "Note"])
HEADER += "\n" + "|---" * 6 + "|"
