"""Time and memory of `adsearch monitor` on large logs, beside the bare library reading the same two channels.

Each log has a speed at 100 Hz, a gap at 20 Hz and camera frames of 1 MB at 10 Hz. It is written to a temporary folder,
and deleted before the next. Each figure is the median over fresh processes, with their imports. Unix only.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

FRAME_BYTES, FRAME_RATE = 10**6, 10
MONITOR = "import sys; from pytest_adsearch.cli.main import main; sys.exit(main())"
BARE_MDF = """
import sys, asammdf
with asammdf.MDF(sys.argv[1]) as mdf:
    speed, gap = mdf.select(["speed", "gap"])
    print(speed.samples.max(), gap.samples.min())
"""
BARE_BAG = """
import pathlib, sys
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    wanted = [each for each in reader.connections if each.topic != "/camera"]
    print(max(reader.deserialize(raw, each.msgtype).data for each, _, raw in reader.messages(wanted)))
"""


def write_mdf(path: Path, frames: int) -> None:
    from asammdf import MDF, Signal

    fast, slow = np.arange(10 * frames) / 100, np.arange(2 * frames) / 20
    images = np.random.default_rng(0).integers(0, 256, (FRAME_RATE, FRAME_BYTES), np.uint8)
    stamps = np.arange(FRAME_RATE) / FRAME_RATE
    with MDF() as mdf:
        mdf.append([Signal(20 + np.sin(fast), fast, name="speed")])
        mdf.append([Signal(30 + np.cos(slow), slow, name="gap")])
        mdf.append([Signal(images, stamps, name="camera")])
        for second in range(1, frames // FRAME_RATE):
            mdf.extend(2, [(second + stamps, None), (images, None)])
        mdf.save(path)


def write_bag(path: Path, frames: int, kind: str) -> None:
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)
    number, frame = "std_msgs/msg/Float64", "demo/msg/Frame"
    store.register(get_types_from_msg("uint8[] data", frame))
    if kind == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        serialize = store.serialize_cdr
    image = serialize(store.types[frame](np.random.default_rng(0).integers(0, 256, FRAME_BYTES, np.uint8)), frame)
    with writer:
        speed, gap = (writer.add_connection(topic, number, typestore=store) for topic in ("/speed", "/gap"))
        camera = writer.add_connection("/camera", frame, typestore=store)
        for step in range(10 * frames):
            stamp = 1_700_000_000 * 10**9 + step * 10**7
            writer.write(speed, stamp, serialize(store.types[number](20 + np.sin(step / 100)), number))
            if step % 5 == 0:
                writer.write(gap, stamp, serialize(store.types[number](30 + np.cos(step / 100)), number))
            if step % 10 == 0:
                writer.write(camera, stamp, image)


def measure(arguments: list[str]) -> tuple[float, float, float]:
    """Return the seconds on the clock, the CPU seconds and the peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-c", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{arguments} exited with {process.returncode}.")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    frames = arguments.megabytes * 10**6 // FRAME_BYTES
    if arguments.write:
        kind, path = arguments.write
        if kind == "mdf":
            write_mdf(Path(path), frames)
        else:
            write_bag(Path(path), frames, kind)
        return
    print("| log | size | CPU time | bare library | ratio | clock time | peak memory | bare library |")
    print("|---|---|---|---|---|---|---|---|")
    logs = {
        "mdf": ("MDF 4", "a.mf4"),
        "ros1": ("ROS 1", "a.bag"),
        "sqlite3": ("ROS 2, SQLite", "a"),
        "mcap": ("ROS 2, MCAP", "a"),
    }
    for kind, (title, name) in logs.items():
        folder = Path(tempfile.mkdtemp())
        try:
            path = str(folder / name)
            # In a process of its own, since a child's peak memory starts at its parent's.
            subprocess.run(
                [sys.executable, __file__, f"--megabytes={arguments.megabytes}", "--write", kind, path],
                check=True,
                stdout=subprocess.DEVNULL,
            )
            size = sum(each.stat().st_size for each in folder.rglob("*") if each.is_file())
            formula = "always(gap > speed)" if kind == "mdf" else "always(`/gap.data` > `/speed.data`)"
            commands = [MONITOR, "monitor", path, "-f", formula], [BARE_MDF if kind == "mdf" else BARE_BAG, path]
            runs = [[measure(command) for command in commands] for _ in range(arguments.repeats)]
        finally:
            shutil.rmtree(folder)
        ours, bare = ([statistics.median(run[side][at] for run in runs) for at in range(3)] for side in (0, 1))
        print(
            f"| {title} | {size / 1e9:.1f} GB | {ours[1]:.1f} s | {bare[1]:.1f} s | {ours[1] / bare[1]:.1f} "
            f"| {ours[0]:.1f} s | {ours[2]:.0f} MB | {bare[2]:.0f} MB |",
            flush=True,
        )


if __name__ == "__main__":
    main()
