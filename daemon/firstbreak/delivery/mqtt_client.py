"""aiomqtt's client, with the parts of MQTT 5 that aiomqtt 2 receives and throws away.

Those are the broker's limits and its reason for refusing a message. They are only to be had from
aiomqtt's paho callbacks, so this file, and no other, depends on private names of the two libraries.
"""

import asyncio
import math
import threading
from collections import deque
from functools import lru_cache
from typing import Any, Literal

import aiomqtt
from paho.mqtt.client import PUBLISH
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

MOST_IN_FLIGHT = 128  # more than one read can decide, so that a burst never waits for acknowledgements
HEADER_BYTES = 16  # of a PUBLISH packet, at most: type, lengths, packet id and expiry
LONGEST_EXPIRY_S = 2**32 - 1
_PASSING_REASONS = (0x91, 0x97)  # MQTT 5, 3.4.2.1: packet identifier in use, and quota exceeded


class HungUpError(aiomqtt.MqttError):
    """The connection closed before the broker had answered the login."""


class BrokerRefusalError(Exception):
    """The broker gave a reason for not taking a message or a subscription. The connection is still up."""

    def __init__(self, reason: ReasonCode | str) -> None:
        super().__init__(str(reason).lower())
        self.is_passing = isinstance(reason, ReasonCode) and reason.value in _PASSING_REASONS
        """The broker is only too busy, as one with a rate limit is in an earthquake."""


def packet_bytes(topic: str, payload: bytes) -> int:
    return HEADER_BYTES + len(topic.encode()) + len(payload)


class _Expiry(Properties):
    """Making and packing paho's properties costs more than the rest of a message, so each is done once."""

    def __init__(self, seconds: int) -> None:
        super().__init__(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        self.MessageExpiryInterval = seconds
        self.__dict__["packed"] = super().pack()  # type: ignore[no-untyped-call]

    def pack(self) -> Any:
        return self.__dict__["packed"]


_expiry = lru_cache(maxsize=256)(_Expiry)
_SUCCESS, _NO_PROPERTIES = ReasonCode(PacketTypes.PUBACK), Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]
_PLAIN_SUCCESSES = (b"", b"\x00", b"\x00\x00", b"\x10", b"\x10\x00")
"""What may follow a PUBACK's packet id. 0x10 says that nobody has subscribed."""


def _join_publications(packets: deque[Any]) -> None:
    """paho would make a system call, and wake the broker, for each. It tracks those at QoS 1 elsewhere."""
    if len(packets) > 1 and all(one["command"] & 0xF0 == PUBLISH and one["qos"] for one in packets):
        data = b"".join(one["packet"][one["pos"] :] for one in packets)
        joined = packets[0] | {"packet": data, "pos": 0, "to_process": len(data)}
        packets.clear()
        packets.append(joined)


class Client(aiomqtt.Client):
    def __init__(self, *address: Any, version: str, **options: Any) -> None:
        protocol = aiomqtt.ProtocolVersion.V5 if version == "5" else aiomqtt.ProtocolVersion.V311
        super().__init__(*address, protocol=protocol, max_inflight_messages=0, **options)
        self.version = version
        self.most_in_flight = MOST_IN_FLIGHT
        self.max_packet_bytes = math.inf
        """What the broker has announced."""
        self.largest_confirmed_bytes = 0
        self._unconfirmed_bytes: dict[int, int] = {}
        self._acknowledgements: dict[int, asyncio.Future[ReasonCode]] = {}
        self._slots = asyncio.Semaphore(self.most_in_flight)
        self._thread_id = threading.get_ident()
        if version == "5":
            self._parse_acknowledgement = self._client._handle_pubackcomp
            self._client._handle_pubackcomp = self._take_acknowledgement  # type: ignore[method-assign,assignment]

    @property
    def largest_unconfirmed_bytes(self) -> int:
        """Of the last packet that the broker has acknowledged, and of those after it."""
        return max(self._unconfirmed_bytes.values(), default=0)

    async def send(
        self,
        topic: str,
        payload: bytes,
        *,
        qos: int = 1,
        retain: bool = False,
        expiry_s: float | None = None,
        ends_burst: bool = False,
    ) -> None:
        """Returns once the broker has the message. Raises `BrokerRefusalError` or `aiomqtt.MqttError`.

        Messages are written together at the loop's next turn, which may come after a long read of packets.
        One that `ends_burst` is written at once, with those before it.
        """
        properties = None
        if expiry_s is not None and self.version == "5":
            properties = _expiry(min(max(math.ceil(expiry_s), 1), LONGEST_EXPIRY_S))
        async with self._slots:
            sent = self._client.publish(topic, payload, qos, retain, properties)
            if sent.rc:
                raise aiomqtt.MqttError("the connection was lost")
            self._unconfirmed_bytes[sent.mid] = packet_bytes(topic, payload)
            if not qos:
                return
            self._acknowledgements[sent.mid] = acknowledgement = self._loop.create_future()
            try:
                if ends_burst:
                    self._write()
                async with asyncio.timeout(self.timeout):
                    reason = await acknowledgement
            except TimeoutError:
                raise aiomqtt.MqttError("no answer in time") from None
            finally:
                del self._acknowledgements[sent.mid]
        if reason.is_failure:
            raise BrokerRefusalError(reason)

    async def listen_to(self, filters: list[str], qos: int = 1) -> None:
        """Subscribe. Raises `BrokerRefusalError` if any filter is refused; the others then still hold."""
        for reason in await self.subscribe([(name, qos) for name in filters]):
            if isinstance(reason, ReasonCode) and reason.is_failure:
                raise BrokerRefusalError(reason)

    async def close(self) -> None:
        """aiomqtt leaves the socket open after a login that timed out, or a packet that it cannot read."""
        await asyncio.sleep(0)  # its pending call to `add_reader` must come first
        self._client._sock_close()
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # or asyncio logs it as never retrieved

    def _take_acknowledgement(self, kind: Literal["PUBACK", "PUBCOMP"]) -> MQTTErrorCode:
        """paho builds its tables of reasons and properties anew for each, so it is spared the usual ones."""
        client, packet = self._client, self._client._in_packet["packet"]
        mid = int.from_bytes(packet[:2])
        if (
            kind == "PUBACK"
            and len(packet) >= 2
            and packet[2:] in _PLAIN_SUCCESSES
            and mid in client._out_messages
        ):
            return client._do_on_publish(mid, _SUCCESS, _NO_PROPERTIES)
        return self._parse_acknowledgement(kind)

    def _write(self) -> None:
        _join_publications(self._client._out_packet)
        try:
            self._client.loop_write()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """As aiomqtt's, which fails if the socket closes before the loop's next turn, and is slower."""

        def register() -> None:
            if sock.fileno() >= 0:
                self._write()
            if sock.fileno() >= 0 and client.want_write():
                self._loop.add_writer(sock.fileno(), self._write)

        is_own_thread = threading.get_ident() == self._thread_id
        (self._loop.call_soon if is_own_thread else self._loop.call_soon_threadsafe)(register)

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self.most_in_flight = min(getattr(properties, "ReceiveMaximum", MOST_IN_FLIGHT), MOST_IN_FLIGHT)
        self.max_packet_bytes = getattr(properties, "MaximumPacketSize", math.inf)
        self._slots = asyncio.Semaphore(self.most_in_flight)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if not self._connected.done():  # aiomqtt would wait out its timeout
            self._connected.set_exception(HungUpError("the broker hung up without an answer"))
        for acknowledgement in self._acknowledgements.values():
            if not acknowledgement.done():
                acknowledgement.set_exception(aiomqtt.MqttError("the connection was lost"))
        super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        acknowledgement = self._acknowledgements.get(mid)
        if acknowledgement is None or acknowledgement.done():
            super()._on_publish(client, userdata, mid, reason_code, properties)
            return
        acknowledgement.set_result(reason_code)
        # A broker reads in order, so it has got over all that went before, at QoS 0 too. It may yet
        # hang up over this one.
        while mid in self._unconfirmed_bytes and (oldest := next(iter(self._unconfirmed_bytes))) != mid:
            size = self._unconfirmed_bytes.pop(oldest)
            self.largest_confirmed_bytes = max(self.largest_confirmed_bytes, size)
