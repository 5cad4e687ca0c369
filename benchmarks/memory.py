"""The peak memory of a whole process, for what tracemalloc cannot see."""

import threading

import psutil


def peak_megabytes(call, growth=False):
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.002):
            sizes.append(process.memory_info().rss)

    (watcher := threading.Thread(target=watch)).start()
    try:
        call()
    finally:
        done.set()
        watcher.join()
    return (max(sizes) - growth * sizes[0]) / 1e6
