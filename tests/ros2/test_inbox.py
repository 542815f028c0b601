"""The inbox passes on what arrives, and judges no stamp."""

import threading
import time

from tharsis_ros.inbox import Inbox


def test_samples_come_once_and_in_the_order_of_arrival():
    inbox = Inbox(5)
    for sample in (1, 10**15, 2, -7):
        inbox.put_sample(sample)
    inbox.put_cloud("first")
    inbox.put_cloud("second")
    assert [inbox.take_cloud().sample for _ in range(2)] == [-7, None]
    assert (inbox.take_samples(), inbox.take_samples()) == ([1, 10**15, 2, -7], [])


def test_a_wait_ends_with_a_sample_or_with_the_inbox():
    inbox = Inbox(5)
    threading.Timer(0.05, inbox.put_sample, [1]).start()
    assert inbox.take_samples(time.monotonic() + 60) == [1]
    threading.Timer(0.05, inbox.put_sample, [2]).start()
    assert inbox.take_cloud(or_samples=True) is None and inbox.take_samples() == [2]
    threading.Timer(0.05, inbox.close).start()
    assert inbox.take_cloud() is None and inbox.closed
