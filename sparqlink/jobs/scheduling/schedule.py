"""When a job is due: a cron expression in a time zone, or an interval."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

from sparqlink.errors import SparqlinkError

_INTERVAL = re.compile(r"every\s+([0-9]{1,6})\s*([smhd])", re.IGNORECASE)
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
ON_CHANGE, ON_REQUEST = "on change", "on request"
_FORMS = (
    'write cron\'s five fields, as in "0 2 * * *"; an interval in s, m, h or d, as in "every 15m"; '
    f'"{ON_REQUEST}"; or "{ON_CHANGE}"'
)


@dataclass(frozen=True)
class Schedule:
    """The times that a cron expression or an interval names."""

    text: str
    timezone: str | None = None

    def __post_init__(self) -> None:
        time_zone(self.timezone)
        if self.text.lower().startswith("every") and not self._interval():
            raise SparqlinkError(f"schedule: {self.text!r} is no interval: {_FORMS}")
        if not self._interval() and len(self.text.split()) > 5:  # cronsim would take the first of six for seconds
            raise SparqlinkError(f"schedule: {self.text!r} has {len(self.text.split())} fields: {_FORMS}")
        try:
            self.after(datetime.now(UTC))
        except CronSimError as error:
            raise SparqlinkError(f"schedule: {str(error).lower()} in {self.text!r}: {_FORMS}") from None
        except StopIteration:
            raise SparqlinkError(f"schedule: {self.text!r} names a day that never comes") from None

    def after(self, moment: datetime) -> datetime:
        """The first time due after a moment, in UTC. An interval is elapsed time, which no clock change alters."""
        moment = moment.astimezone(UTC)
        if interval := self._interval():
            return moment + interval
        times = CronSim(self.text, moment.astimezone(time_zone(self.timezone)))
        # From within an hour that repeats, cronsim offers that hour's first pass, which is over.
        while (due := next(times).astimezone(UTC)) <= moment:
            pass
        return due

    def after_run(self, started: datetime, ended: datetime) -> datetime:
        """The first time due after a run. Times that came while it ran are not made up for."""
        due = self.after(started)
        return due if due > ended else self.after(ended)

    def _interval(self) -> timedelta | None:
        match = _INTERVAL.fullmatch(self.text.strip())
        return timedelta(seconds=int(match[1]) * _SECONDS[match[2].lower()]) if match else None


def time_zone(name: str | None) -> ZoneInfo:
    try:
        return ZoneInfo(name or "UTC")
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
        by_city = [zone for zone in zones if zone.lower().endswith(f"/{name}".lower().replace(" ", "_"))]
        close = by_city or get_close_matches(str(name), zones, 1)
        advice = f"did you mean {close[0]!r}?" if close else "use a name such as 'Europe/Berlin'"
        raise SparqlinkError(f"timezone: {name!r} is not known: {advice}") from None


def is_on_change(schedule: str) -> bool:
    return schedule.lower().split() == ON_CHANGE.split()
