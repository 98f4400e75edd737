"""The daemon's connection to the broker: publishes a queue at QoS 1, and reconnects for ever.

Only as many messages are taken from the queue as the broker allows in flight, so the queue's order of
urgency holds. A message that the broker refuses is not sent again, since it would be refused again,
unless the broker says that it is only over its quota.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import aiomqtt

from firstbreak.basics.errors import Problem
from firstbreak.delivery.broker import DURABLE_SESSION_S, Broker
from firstbreak.delivery.broker_limits import NEEDED_TO_WARN, Refusals, SizeLimit, shortened
from firstbreak.delivery.entry import Entry
from firstbreak.delivery.mqtt_client import BrokerRefusalError, Client, packet_bytes
from firstbreak.delivery.output_queue import OutputQueue
from firstbreak.delivery.presence import Presence
from firstbreak.delivery.topics import topic
from firstbreak.messages import Message, WarningMessage

log = logging.getLogger(__name__)

FIRST_RETRY_S, LAST_RETRY_S = 0.1, 1.0
FAREWELL_S = 0.5
MAX_INCOMING = 100_000
LIMIT_LISTED_S = 3600.0
STEADY_AFTER_S = 1.0
_DISCOVERY = "Home Assistant's discovery"


class MqttLink:
    def __init__(
        self,
        broker: Broker,
        queue: OutputQueue,
        node: str,
        session_id: str | None = None,
        *,
        rehearsal: bool = False,
    ) -> None:
        """With a `session_id`, the broker keeps what is published for this daemon while it is away."""
        self.broker = broker
        self.presence = Presence(node, broker.settings.prefix, test=rehearsal)
        self.connects = 0
        self.error: str | None = None
        self.on_published: Callable[[Entry], None] = lambda entry: None
        """Called when the broker has acknowledged a message."""
        self._queue, self._rehearsal, self._durable = queue, rehearsal, session_id is not None
        # Two machines with one host name must not share an id: the broker would drop each for the other.
        self._client_id = f"firstbreak-{node}-{session_id or self.presence.instance}"
        self._client: Client | None = None
        self._size_limit = SizeLimit()
        self._too_large: tuple[float, str] | None = None
        self._over_quota_s: float | None = None
        self._refusals = Refusals()
        self._subscriptions: list[str] = []
        self._receive: Callable[[str, bytes], None] = lambda topic, payload: None
        self._retained: dict[str, str] = {}
        self._retained_changed = asyncio.Event()
        self._unfinished_announcements = 0

    @property
    def connected(self) -> bool:
        """Logged in, and the first heartbeat's fate is known."""
        presence = self.presence
        return self._client is not None and (presence.echoed or presence.overdue or bool(presence.refusal))

    @property
    def protocol(self) -> str | None:
        return None if self._client is None else self._client.version

    def subscribe(self, filters: Sequence[str], receive: Callable[[str, bytes], None]) -> None:
        """The filters, and the topics that `receive` is given, are without the prefix."""
        self._subscriptions = [f"{self.broker.settings.prefix}/{name}" for name in filters]
        self._receive = receive

    def retain(self, states: Sequence[tuple[str, str]]) -> None:
        """Topics and payloads to publish on each connection. Earlier ones that are left out are removed."""
        self._retained = dict.fromkeys(self._retained, "") | dict(states)
        self._retained_changed.set()

    async def reply(self, name: str, payload: bytes) -> None:
        """Publish under the prefix, past the queue and the journal. Lost if the broker is away."""
        if self._client is not None:
            with suppress(aiomqtt.MqttError, BrokerRefusalError):
                await self._client.send(f"{self.broker.settings.prefix}/{name}", payload)

    def forget_refusals(self) -> None:
        """Try everything again, since the access list may have changed."""
        self._refusals.clear()
        self._unfinished_announcements = 0
        self._retained_changed.set()

    def problems(self) -> Iterator[Problem]:
        advice = self.broker.access_advice
        if not self.connected and not self.presence.refusal:
            yield Problem("broker_away", f"No broker: {self.error or 'connecting.'}", unready=True)
        elif self.presence.refusal:
            text = f"The broker refuses the heartbeat: {self.presence.refusal}. {advice}"
            yield Problem("broker_refuses", text, unready=True)
        elif self.presence.overdue or not self.presence.echoed:
            text = f"The heartbeat does not come back from the broker, so alarms may not get out. {advice}"
            yield Problem("broker_no_echo", text, unready=True)
        elif reasons := self._refusals.reasons:
            refusals = "; ".join(f"{kind}: {reason}" for kind, reason in reasons.items())
            text = (
                f"The broker refuses some messages ({refusals}). Mend its access list, and reload the daemon."
            )
            yield Problem("broker_refuses", text, any(kind in reasons for kind in NEEDED_TO_WARN))
        if self._too_large and time.monotonic() - self._too_large[0] < LIMIT_LISTED_S:
            yield Problem("message_too_large", self._too_large[1])
        if self._over_quota_s and time.monotonic() - self._over_quota_s < LIMIT_LISTED_S:
            text = "The broker's quota has delayed messages within the last hour. Raise its limit on rate."
            yield Problem("broker_quota", text)
        if self.presence.has_namesake:
            text = "Another daemon on this broker has the same node name. Give each its own with --node."
            yield Problem("node_name_shared", text)

    async def run(self) -> None:
        pause_s = FIRST_RETRY_S
        while True:
            # A task of its own, since aiomqtt turns a cancellation into an error if its goodbye fails.
            session, began_s = asyncio.create_task(self._session()), time.monotonic()
            try:
                await asyncio.wait([session])
            except asyncio.CancelledError:
                session.cancel()
                await asyncio.gather(session, return_exceptions=True)
                raise
            client, self._client = self._client, None
            self._queue.put_back()
            try:
                session.result()
            except* (aiomqtt.MqttError, OSError) as failure:
                cause = self.broker.explain(failure)
                if cause != self.error and not (client and self.presence.refusal):
                    log.error("the broker is away, and messages wait for it: %s", cause)
                self.error = cause
            if client is None:  # it may come back with another access list
                self.presence.forget_refusal()
                self.forget_refusals()
            else:
                self.presence.connection_lost(client)
                self._size_limit.connection_lost(client)
                is_steady = time.monotonic() - began_s > STEADY_AFTER_S
                if is_steady or self._refusals.reasons or pause_s == LAST_RETRY_S:
                    pause_s = FIRST_RETRY_S
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, LAST_RETRY_S)

    async def _session(self) -> None:
        async with self.broker.connect(
            identifier=self._client_id,
            session_s=DURABLE_SESSION_S if self._durable else 0,
            will=self.presence.will(),
            max_queued_incoming_messages=MAX_INCOMING,
        ) as client:
            self._client = client
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._listen(client))
                    tasks.create_task(self.presence.run(client))
                    subscribed = tasks.create_task(self._subscribe(client))
                    if client.version != "5":  # until the echo, an acknowledgement would mean nothing
                        await self._until_connected()
                    # One place in flight is left for the heartbeat.
                    for _ in range(max(client.most_in_flight - 1, 1)):
                        tasks.create_task(self._publish(client))
                    await subscribed
                    await self._until_connected()
                    self.connects, self.error = self.connects + 1, None
                    if not self.presence.refusal:
                        log.info("publishing to %s with MQTT %s", self.broker.url, client.version)
                    await self._announce(client)
            except asyncio.CancelledError:
                client.timeout = FAREWELL_S
                with suppress(aiomqtt.MqttError):
                    await self.presence.say_farewell(client)
                raise
            finally:
                client.timeout = FAREWELL_S

    async def _until_connected(self) -> None:
        while not self.connected:
            await asyncio.sleep(0.005)

    async def _subscribe(self, client: Client) -> None:
        try:
            if self._subscriptions:
                await client.listen_to(self._subscriptions)
        except BrokerRefusalError as reason:
            self._refusals.add("subscription" if self._durable else "requests for drills", str(reason))

    async def _announce(self, client: Client) -> None:
        """Publishes the retained states, unless the broker refuses them, or keeps hanging up over them."""
        while True:
            self._retained_changed.clear()
            if self._unfinished_announcements >= 3:
                self._refusals.add(_DISCOVERY, "it hangs up")
            if self._retained and _DISCOVERY not in self._refusals.reasons:
                self._unfinished_announcements += 1
                try:
                    for name, payload in self._retained.items():
                        await client.send(name, payload.encode(), retain=True)
                    await asyncio.sleep(STEADY_AFTER_S)
                except BrokerRefusalError as reason:
                    self._refusals.add(_DISCOVERY, str(reason))
                self._unfinished_announcements = 0
            await self._retained_changed.wait()

    async def _listen(self, client: Client) -> None:
        """Also what notices a lost connection while there is nothing to publish."""
        prefix = f"{self.broker.settings.prefix}/"
        async for incoming in client.messages:
            if not isinstance(incoming.payload, bytes) or incoming.retain:
                continue
            if incoming.topic.value not in self.presence.topics:
                self._receive(incoming.topic.value.removeprefix(prefix), incoming.payload)
                continue
            was_refused = self.presence.refusal is not None
            self.presence.hear(incoming.payload)
            if was_refused and self.presence.refusal is None:  # the access list has been mended
                self.forget_refusals()

    async def _publish(self, client: Client) -> None:
        while True:
            entry = await self._queue.take()
            try:
                await self._send(client, entry)
            except BrokerRefusalError as reason:
                self._queue.error = f"the broker refused a message: {reason}"
                if reason.is_passing and entry.journaled:
                    self._queue.fail(entry)
                else:
                    self._queue.settle(entry, refused=True)
            else:
                self._queue.error = None
                self._queue.settle(entry)
                self.on_published(entry)

    async def _send(self, client: Client, entry: Entry) -> None:
        message, body = entry.message, entry.body
        if self._rehearsal and not message.test:  # a shard's evidence, which does not pass the outbox
            message = message.model_copy(update={"test": True})
            body = message.to_json()
        name = topic(message, self.broker.settings.prefix)
        kind = f"{'test/' if message.test else 'late/' if message.late else ''}{message.type}"
        if standing := self._refusals.standing(kind, name):
            raise BrokerRefusalError(standing)
        payload = self._fitted(message, name, body.encode(), self._size_limit.in_force(client))
        # Each coverage report replaces the last, and must not fill the queue of an absent associator.
        qos = 0 if message.type == "coverage" else 1
        try:
            expiry_s, is_last = self._expiry_s(message), not self._queue.has_waiting
            await client.send(name, payload, qos=qos, expiry_s=expiry_s, ends_burst=is_last)
        except BrokerRefusalError as reason:
            if reason.is_passing:
                self._over_quota_s = time.monotonic()
            else:
                self._refusals.add(kind, str(reason), name)
            raise
        self._refusals.taken(kind, name)
        if client.version != "5" and not self.presence.echoed:
            raise BrokerRefusalError("it may not have been passed on, since the heartbeat is not")

    def _fitted(self, message: Message, name: str, payload: bytes, limit_bytes: float) -> bytes:
        if (size := packet_bytes(name, payload)) <= limit_bytes:
            return payload
        shorter = shortened(message, name, limit_bytes)
        text = (
            f"A message of {size >> 10} kB ({message.type}) is too large for the broker, and was "
            f"{'sent with fewer sites' if shorter else 'left out'}. Raise the broker's limit on size."
        )
        self._too_large = time.monotonic(), text
        if shorter is None:
            raise BrokerRefusalError("too large")
        return shorter

    def _expiry_s(self, message: Message) -> float | None:
        if message.late:  # it is for the record, and does not go out of date
            return None
        if isinstance(message, WarningMessage) and message.alert:
            return message.valid_until.timestamp() - time.time()
        return self.broker.settings.expire_after_s
