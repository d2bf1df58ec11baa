"""The peak memory of this process."""


def peak_megabytes():
    try:
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3
    except OSError:  # macOS, which counts bytes.
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
