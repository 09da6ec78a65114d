"""Which of the topics that a node hears holds the arm's commands, and what those are."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence

from drpp_ros.inputs.messages import Event, JointSample, parse_aliases
from drpp_ros.recordings.audit import MOVED
from drpp_ros.recordings.commands import interfaces_in
from drpp_ros.recordings.controllers import CommandTopic, choose_among, for_the_arm, preferred
from drpp_ros.recordings.following import find_following, is_unknown, unknown_order
from drpp_ros.settings.predictor import PredictorSettings

_SPACING = 19_000_000  # ns between the states that are kept
_KEPT_EVENTS = 500  # About five seconds.
_ENOUGH_VOTES = 5
_SUPERSEDED = 3 * 10**9  # ns. A topic that falls silent while another goes on was switched off.


class CommandFinder:
    """Chooses among the topics as for a bag, from what they have held so far.

    Args:
        given: The user's settings.
        wanted: The `command_interface` that the user has chosen, if any.
        own_topic: `joint_commands`, or the topic that the user named. It comes before all others.
    """

    def __init__(self, given: PredictorSettings, wanted: str | None, own_topic: str) -> None:
        self._given = given
        self._wanted = wanted
        self._own_topic = own_topic
        self._topics: dict[str, _HeardTopic] = {}
        self._kept_at: dict[tuple[str, ...], int] = {}

    def hear(
        self,
        states: Sequence[JointSample],
        commands: Mapping[str, Sequence[JointSample]],
        offers: Mapping[str, CommandTopic],
        now: int,
    ) -> bool:
        """Take messages, and what is told of each topic. Return whether any of that is new."""
        is_new = False
        for name in commands.keys() & offers.keys():
            told = offers[name]
            newest = Event(now, True, commands[name][-1])
            if name not in self._topics or self._topics[name].told != told:
                self._topics[name] = _HeardTopic(told, newest)
                is_new = True
            self._topics[name].newest = newest
        for state in states:
            event = Event(now, False, state)
            publisher = tuple(state.names)
            last = self._kept_at.get(publisher)
            is_new |= last is None
            if last is None or abs(event.time - last) >= _SPACING:
                self._kept_at[publisher] = event.time
                for topic in self._topics.values():
                    topic.recent.extend((topic.newest, event))
        return is_new

    def newest(self, topic: str) -> Event:
        """Return the last command on a topic."""
        return self._topics[topic].newest

    def choose(self) -> tuple[CommandTopic | None, str]:
        """Judge the last few seconds. Return the commands, or else why there are none."""
        found = {name: self._describe(topic) for name, topic in self._topics.items()}
        own = found.pop(self._own_topic, None)
        if own and own.interface and self._wanted in (None, own.interface):
            return own, ""
        candidates = for_the_arm(found.values(), self._arm(), self._wanted)
        heard = {each: self.newest(each.topic).arrival for each in candidates}
        return choose_among(
            [each for each in heard if max(heard.values()) - heard[each] < _SUPERSEDED]
        )

    def _describe(self, topic: "_HeardTopic") -> CommandTopic:
        topic.judge()
        told = topic.told
        interface = preferred(topic.held, self._wanted)
        joints = tuple(topic.newest.sample.names)
        if topic.is_bare:
            is_own = told.topic == self._own_topic
            stated = self._wanted if is_own and self._wanted != "effort" else ""
            assumed = "effort" if is_own or joints else ""
            interface = told.interface or stated or topic.quantity() or assumed
        if told.source == "array":
            joints = self._given.command_joints or told.joints or topic.order()
        return told._replace(interface=interface, joints=joints)

    def _arm(self) -> list[str]:
        """Return the names in the states, or only those of the joints that the user chose."""
        names = [name for publisher in self._kept_at for name in publisher]
        if not (joints := self._given.joints):
            return names
        chosen = {*joints, *parse_aliases(self._given.joint_aliases, joints)}
        return [name for name in names if name in chosen] or names


class _HeardTopic:
    """What one topic has shown. Each judgement of bare numbers is a vote, so a pause undoes none.

    Attributes:
        told: What its type says, and its controller's parameters.
        recent: The last states, each after the command that was in force.
        held: The fields that have held values.
    """

    def __init__(self, told: CommandTopic, newest: Event) -> None:
        self.told = told
        self.newest = newest
        self.recent: deque[Event] = deque(maxlen=_KEPT_EVENTS)
        self.held: set[str] = set()
        self._quantities: Counter[str] = Counter()
        self._places: Counter[tuple[int, str]] = Counter()

    @property
    def is_bare(self) -> bool:
        """Whether it holds only numbers, which need not be torques."""
        return self.held == {"effort"} and self.told.source != "controller_state"

    def judge(self) -> None:
        """Look at the recent messages."""
        commands = [event.sample for event in (*self.recent, self.newest) if event.is_command]
        self.held.update(interfaces_in(commands))
        if not self.is_bare or (self.told.interface and self.told.joints):
            return
        has_gaps = self.told.source == "array" and any(map(is_unknown, self.order()))
        is_settled = self.quantity() and self._quantities[self.quantity()] >= _ENOUGH_VOTES
        if (is_settled and not has_gaps) or not _vary(commands):
            return
        quantity, order = find_following(list(self.recent))
        self._quantities[quantity] += 1
        self._places.update(each for each in enumerate(order) if not is_unknown(each[1]))

    def quantity(self) -> str:
        """Return the reading that has followed the numbers most often. Mostly none may have."""
        return max(self._quantities, key=self._quantities.__getitem__, default="")

    def order(self) -> tuple[str, ...]:
        """Return the joint that has followed each place of an array most often."""
        order = list(unknown_order(self.newest.sample.width))
        for (place, joint), _ in self._places.most_common():
            if place < len(order) and is_unknown(order[place]) and joint not in order:
                order[place] = joint
        return tuple(order)


def _vary(commands: Sequence[JointSample]) -> bool:
    columns = zip(*(command.effort for command in commands), strict=False)
    return any(max(column) - min(column) > MOVED for column in columns)
