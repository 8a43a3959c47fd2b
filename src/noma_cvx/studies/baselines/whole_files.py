"""A system without its caches, in which every wanted file is delivered whole."""

from noma_cvx.system.declaration.names import find, unused
from noma_cvx.system.declaration.system import System, derived, layout_of, min_rates_of, unallocated


def without_caches(system: System) -> System:
    """Each file is one codeword. The coding overhead stays, and so does every minimum rate.

    A part that has a minimum of its own becomes a file, on the codeword of the rest of its file.
    """
    data, layout = system.to_dict(), layout_of(system)
    floors = {f: rate for name, rate in system.min_rates.items() if (f := find(name, system.files))}
    sizes = {file: size * (1 + system.mds_overhead) for file, size in system.files.items()}
    stretches = {file: [file] for file in sizes}
    for part, rate in zip(layout.parts, min_rates_of(system).tolist(), strict=True):
        if rate and part.file not in floors:
            stretches[part.file].append(name := unused(part.name, sizes))
            sizes[name], floors[name] = part.bits, rate
            sizes[part.file] = max(sizes[part.file] - part.bits, 0.0)
    for user in data["users"].values():
        user.pop("cache", None)
        user["wants"] = [name for file in user["wants"] for name in stretches[file]]
    for sender in data.get("transmitters", {}).values():
        sender["sends"] = [name for file in sender["sends"] for name in stretches[file]]
    data |= dict.fromkeys(("orders", "weights", "mds_overhead")) | unallocated(system)
    codewords = {file: names for file, names in stretches.items() if len(names) > 1}
    return derived(data | {"files": sizes, "min_rates": floors, "codewords": codewords})
