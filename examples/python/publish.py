#!/usr/bin/env python3
"""Publishes each line of standard input to Catena, and prints its receipt. The steps are those of docs/wire.md.

    protoc -I proto --python_out=examples/python proto/catena/v1/*.proto
    echo hello | python3 examples/python/publish.py orders/created tcp://127.0.0.1:7700 [MORE BROKERS]
"""
import contextlib
import itertools
import sys
import time
import unicodedata
import uuid
import zlib

import zmq
from catena.v1.batch_pb2 import BatchBody
from catena.v1.events_pb2 import Event
from catena.v1.link_pb2 import Packet
from catena.v1.registry_pb2 import MEMBER_STATE_REMOVED

REPEAT_S, ATTEMPT_S, TIMEOUT_S = 0.2, 2, 30
PAYLOAD_BYTES, KEPT_BYTES = 8 << 20, 32 << 20
RETRYABLE = {"unreachable", "unavailable", "overloaded", "timeout"}


class Refused(Exception):
    """Trying again would not help."""


class Publisher:
    def __init__(self, topic, brokers):
        self.topic, self.brokers = topic, itertools.cycle(brokers)
        self.client, self.epoch, self.creation = (uuid.uuid4().hex for _ in range(3))
        self.socket = self.reference = self.steering = None
        self.attempt = self.sent = self.acknowledged = 0
        self.kept = []  # (header, body) of each batch that some repository may still lack

    def publish(self, subject, data):
        """Returns the message's id and its number of copies, once it is stored."""
        if len(data) > PAYLOAD_BYTES:
            raise Refused("A payload holds at most 8 MiB.")
        now = time.time_ns() // 1_000_000
        body = BatchBody(records=[dict(subject=subject, published_at_ms=now, data=data)]).SerializeToString()
        self.sent += 1
        header = dict(epoch=dict(id=self.epoch), first=self.sent, count=1, subjects=[subject])
        header.update(checksum=zlib.crc32(body), bytes=len(body), published_at_ms=now)
        self.kept.append((header, body))
        deadline = time.monotonic() + TIMEOUT_S
        while time.monotonic() < deadline:
            try:
                if not self.steering:
                    self.connect()
                    self.choose_steering(self.open_topic())
                self.send(self.bundle, body, [subject], p2r_order=self.order(batch=header))
                return f"{self.epoch}:{self.sent}", self.await_ack()
            except TimeoutError:
                self.steering = None  # The broker or the repository is gone: start over at the next broker.
        raise TimeoutError(f"No receipt for message {self.sent}. It may or may not be stored.")

    def connect(self):
        if self.socket:
            self.socket.close(linger=0)
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger = 0
        self.socket.zap_domain = b"catena"  # Turns off ZMTP 1.0, in which an HTTP answer would pass for frames.
        self.socket.connect(next(self.brokers))
        self.attempt += 1
        self.received, self.directory = 0, []

    def open_topic(self):
        request = dict(id=self.attempt, open_topic=dict(name=self.topic))
        if not self.reference:
            request["open_topic"]["create"] = dict(id=self.creation, settings=dict(min_copies=1))
        turns = itertools.count(self.attempt)

        def ask():
            names = self.directory
            self.send([names[next(turns) % len(names)]] if names else [], request=request)

        for _, event in self.events(ask):
            if event.response.id == self.attempt and event.response.HasField("topic"):
                record = event.response.topic
                creations = [creation.id for creation in record.creations]
                if not creations or (self.reference and self.reference["creation"] not in creations):
                    raise Refused(f"The topic {self.topic} has been deleted.")
                self.reference = dict(name=self.topic, creation=creations[0])
                return record

    def choose_steering(self, record):
        members = [member for creation in record.creations for member in creation.members]
        self.bundle = {member.repository for member in members if member.state != MEMBER_STATE_REMOVED}
        ask = dict(topic=record, round=self.attempt)
        for sender, event in self.events(lambda: self.send(self.bundle, c2r_steering=ask)):
            if event.r2c_steering.willing and event.r2c_steering.round == self.attempt:
                self.steering = sender
                return

    def await_ack(self):
        progress = dict(epoch=dict(id=self.epoch), sent=self.sent, acknowledged=self.acknowledged)
        probe = self.order(progress=dict(progress, released=self.kept[0][0]["first"] - 1))
        for _, event in self.events(lambda: self.send([self.steering], p2r_order=probe), at_once=False):
            ack, nak = event.r2p_ack, event.r2p_nak
            for header, body in self.kept if nak.epoch == self.epoch else []:
                if nak.first <= header["first"] <= nak.last:
                    self.send(self.bundle, body, p2r_retransmit=self.order(batch=header))
            if ack.epoch == self.epoch and ack.after < self.sent <= ack.through:
                self.acknowledged = self.sent
                self.kept = [batch for batch in self.kept if batch[0]["first"] > ack.held_by_all]
                while sum(len(body) + 512 for _, body in self.kept) > KEPT_BYTES:
                    del self.kept[0]
                return ack.copies

    def order(self, **content):
        return dict(topic=self.reference, steering=self.steering, **content)

    def send(self, repositories, body=None, subjects=(), **event):
        packet = Packet(version=1, hello=dict(client=self.client, attempt=self.attempt), received=self.received)
        bodies = [body] if body else []
        if repositories:
            to = [f"r/{name}" for name in repositories]
            packet.envelopes.add(to=to, subjects=subjects, event=Event(**event).SerializeToString(), bodies=len(bodies))
        with contextlib.suppress(zmq.Again):  # A full queue, or none, is one more way to lose a packet.
            self.socket.send_multipart([packet.SerializeToString(), *bodies], zmq.DONTWAIT)

    def events(self, repeat, at_once=True):
        """Yields (repository, event) and calls `repeat` now and then, until the attempt's time is up."""
        started = time.monotonic()
        due = started if at_once else started + REPEAT_S
        while time.monotonic() < started + ATTEMPT_S:
            if time.monotonic() >= due:
                repeat()
                due = time.monotonic() + REPEAT_S
            if not self.socket.poll(50):
                continue
            packet = Packet.FromString(self.socket.recv_multipart()[0])
            self.received = max(self.received, packet.sent)
            check(packet.refusal)
            if packet.HasField("directory"):
                self.directory = [repository.name for repository in packet.directory.repositories]
            for envelope in packet.envelopes:
                event = Event.FromString(envelope.event)
                check(event.response.failure)
                check(event.r2c_refusal.failure)
                yield getattr(envelope, "from").removeprefix("r/"), event
        raise TimeoutError


def check(failure):
    if failure.code and failure.code not in RETRYABLE:
        raise Refused(f"{failure.code}: {failure.message}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit("Usage: publish.py SUBJECT BROKER...")
    subject = unicodedata.normalize("NFC", sys.argv[1]).removeprefix("/")
    publisher = Publisher(subject.split("/")[0], sys.argv[2:])
    try:
        for line in sys.stdin.buffer:
            print("Published %s (copies: %d)." % publisher.publish(subject, line.removesuffix(b"\n")), flush=True)
    except (Refused, TimeoutError, zmq.ZMQError) as error:
        sys.exit(str(error))
