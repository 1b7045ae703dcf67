"""The nodes, elements and physical groups of a file in Gmsh's formats 2.2, 4.0 and 4.1.

meshio is not used, since it cannot read partitioned or parametric files, sparse tags in the binary
format 2.2, or a file saved with Mesh.SaveAll, and it keeps only one group of each name.
"""

import codecs
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Integers


class ElementType(NamedTuple):
    name: str
    dimension: int
    corners: int


# For each shape, Gmsh's element types with their numbers of nodes. The corners always come first.
_NODE_COUNTS = {
    ElementType("point", 0, 1): {15: 1},
    ElementType("line", 1, 2): {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    ElementType("triangle", 2, 3): {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28,
                              43: 36, 44: 45, 45: 55, 46: 66},
    ElementType("quad", 2, 4): {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20,
                          47: 49, 48: 64, 49: 81, 50: 100, 51: 121},
    ElementType("tetrahedron", 3, 4): {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 71: 84,
                                 72: 120, 73: 165, 74: 220, 75: 286, 137: 16},
    ElementType("hexahedron", 3, 8): {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512,
                                97: 729, 98: 1000, 99: 32, 100: 44, 101: 56},
    ElementType("prism", 3, 6): {6: 6, 13: 18, 18: 15, 90: 40, 91: 75},
    ElementType("pyramid", 3, 5): {7: 5, 14: 14, 19: 13, 118: 30, 119: 55},
}  # fmt: skip
_TYPES = {
    number: (shape, count)
    for shape, counts in _NODE_COUNTS.items()
    for number, count in counts.items()
}
_SECTION = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n)")

_PART_OF_GROUP = re.compile(r"_part\{([\d,]+)\}_physical\{(\d+)\}_dim\{\d\}")


class Elements(NamedTuple):
    """Elements of one shape. One that is in several groups comes once for each."""

    shape: ElementType
    corners: Integers  # the tags of the nodes
    groups: Integers  # the tag of a physical group, or 0


@dataclass
class MshContents:
    """What a file holds, in its own order."""

    node_tags: Integers = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    elements: list[Elements] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension and tag
    # For each periodic entity: its dimension, and rows of the tags of a node and of its original.
    links: list[tuple[int, Integers]] = field(default_factory=list)
    lacks_partitions: bool = False  # the rest of the mesh is in other files
    may_lack_partitions: bool = False  # the format 2.2 does not say how many there are


def parse(content: bytes) -> MshContents:
    """Read a file's bytes, or raise a ValueError that says what is wrong with them."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    if b"$MeshFormat" not in content[:10_000]:
        raise ValueError("this is not a Gmsh mesh; save it in the format 2.2 or 4.1")
    sections = list(dict.fromkeys(_sections(content)))  # each appended view may repeat the mesh
    if not any(name == "Elements" for name, _ in sections):
        raise ValueError("the file is cut short, or has no elements")
    with _reading("MeshFormat"):
        encoding = _Encoding.of(dict(sections)["MeshFormat"])
    if re.fullmatch(r"2(\.\d)?", encoding.version):
        return _Format2(encoding).read(sections)
    if encoding.version in ("4", "4.0"):
        with suppress(ValueError):  # Gmsh means 4.0 by "4", but other programs mean 4.1
            return _Format4(encoding, is_early=True).read(sections)
    if encoding.version in ("4", "4.0", "4.1"):
        return _Format4(encoding, is_early=encoding.version == "4.0").read(sections)
    raise ValueError(f"it has the format {encoding.version}; save it in the format 2.2 or 4.1")


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _SECTION.search(content, position):
        name, closing = start[1].decode(), b"$End" + start[1]
        end = content.find(closing, start.end())
        if end < 0:
            raise ValueError(f"the file is cut short: its section ${name} does not end")
        yield name, content[start.end() : end]
        position = end + len(closing)


@contextmanager
def _reading(section: str) -> Iterator[None]:
    try:
        yield
    except (IndexError, KeyError, OverflowError, TypeError):
        raise ValueError(f"cannot read its section ${section}: it is incomplete") from None
    except ValueError as error:
        raise ValueError(f"cannot read its section ${section}: {error}") from None


class _Encoding(NamedTuple):
    version: str
    types: dict[str, str] | None  # NumPy's type for each kind of number, in a binary file

    @classmethod
    def of(cls, header: bytes) -> "_Encoding":
        line, _, rest = header.lstrip().partition(b"\n")
        version, is_binary, size = line.decode(errors="replace").split()[:3]
        if not int(is_binary):
            return cls(version, None)
        if rest[4:6] == b"\r\n":
            raise ValueError("the file is binary, but its line ends were converted as if for text")
        order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}[rest[:4]]
        return cls(
            version, {"int": f"{order}i4", "size": f"{order}i{int(size)}", "real": f"{order}f8"}
        )


class _Numbers:
    """The numbers of one section, as text or binary, to be taken in turn.

    Their kinds are "int", "size" and "real", for C's int, size_t and double.
    """

    def __init__(self, body: bytes, types: dict[str, str] | None) -> None:
        self._types = types
        self._rest = np.frombuffer(body, dtype=np.uint8) if types else _text_numbers(body)

    def columns(self, count: int, *layout: tuple[str, int]) -> list[np.ndarray]:
        """Take `count` rows, each made of so many numbers of each kind, and return the parts."""
        types = self._types or dict.fromkeys(("int", "size", "real"), "f8")
        row = np.dtype([("", types[kind], (width,)) for kind, width in layout])
        length = count * row.itemsize // self._rest.itemsize
        if not 0 <= length <= len(self._rest):
            raise ValueError("it holds fewer numbers than it announces")
        rows, self._rest = self._rest[:length].view(row), self._rest[length:]
        return [
            rows[name].astype(float) if kind == "real" else _whole(rows[name])
            for name, (kind, _) in zip(row.names or (), layout, strict=True)
        ]

    def take(self, kind: str, count: int) -> list:
        return self.columns(count, (kind, 1))[0].ravel().tolist()

    def counted(self, kind: str) -> list:
        """Take a count, and then that many numbers."""
        return self.take(kind, *self.take("size", 1))

    def remaining_integers(self) -> Integers:
        count = len(self._rest) // 4 if self._types else len(self._rest)
        return self.columns(count, ("int", 1))[0].ravel()

    def finish(self) -> None:
        if self._rest.tobytes().strip() if self._types else len(self._rest):
            raise ValueError("it holds more numbers than it announces")


def _text_numbers(body: bytes) -> Floats:
    with suppress(ValueError, DeprecationWarning), warnings.catch_warnings(action="error"):
        return np.fromstring(body, sep=" ")  # older versions of NumPy only warn of a bad word
    return np.array([float(word) for word in body.decode(errors="replace").split()])


def _whole(numbers: np.ndarray) -> Integers:
    if (
        numbers.dtype.kind == "f"
        and not ((abs(numbers) < 2**53) & (numbers.round() == numbers)).all()
    ):
        raise ValueError("a tag or count is not a whole number below 2^53")
    return numbers.astype(np.int64)


def _element_type(number: int) -> tuple[ElementType, int]:
    if number not in _TYPES:
        raise ValueError(f"elements of Gmsh's type {number} are not supported")
    return _TYPES[number]


class _Format:
    """What the formats share. Sections that say nothing about the mesh are skipped."""

    version = "2"

    def __init__(self, encoding: _Encoding) -> None:
        self.types, self.contents = encoding.types, MshContents()

    def read(self, sections: list[tuple[str, bytes]]) -> MshContents:
        for name, body in sections:
            with _reading(name):
                if name == "PhysicalNames":
                    self._read_names(body)
                elif name == "Periodic":
                    self._read_links(body)
                else:
                    self.read_section(name, body)
        self._rejoin_groups()
        return self.contents

    def read_section(self, name: str, body: bytes) -> None:
        raise NotImplementedError

    def add_nodes(self, blocks: list[list[np.ndarray]]) -> None:
        """Each block holds tags and coordinates."""
        contents = self.contents
        contents.node_tags = np.concatenate([contents.node_tags, *(b[0].ravel() for b in blocks)])
        contents.points = np.vstack([contents.points, *(b[1][:, :3] for b in blocks)])

    def _rejoin_groups(self) -> None:
        """With Mesh.PartitionOldStyleMsh2 = 0, Gmsh makes a group of each partition's share of one."""
        names, wholes = self.contents.names, {}
        for key, name in list(names.items()):
            if part := _PART_OF_GROUP.fullmatch(name):
                wholes[key] = 0 if "," in part[1] else int(part[2])  # a cut is in no group
                del names[key]
        for shape, _, groups in self.contents.elements if wholes else []:
            found, places = np.unique(groups, return_inverse=True)
            groups[:] = np.array([wholes.get((shape.dimension, g), g) for g in found])[places]

    def _read_links(self, body: bytes) -> None:
        """Before the format 4.1 this is text, and each map is on a line of its own."""
        if body.strip(b"\0 \t\r\n") in (b"", b"0"):
            return
        is_late = self.version == "4.1"
        if is_text := not (self.types and self.version != "2"):
            body = re.sub(rb"Affine[^\r\n]*", b"", body)
        numbers, tag = _Numbers(body, None if is_text else self.types), "size" if is_late else "int"
        for _ in range(*numbers.take(tag, 1)):
            dimension = numbers.take("int", 3)[0]
            if is_late:
                numbers.counted("real")
            if (
                count := numbers.take("size", 1)[0]
            ) < 0:  # the binary format 4.0 announces a map so
                numbers.take("real", 16)
                (count,) = numbers.take("size", 1)
            self.contents.links.append((dimension, numbers.columns(count, (tag, 2))[0]))

    def _read_names(self, body: bytes) -> None:
        try:
            text = body.decode()
        except UnicodeDecodeError:
            text = body.decode("cp1252", errors="replace")
        for line in filter(str.strip, text.strip().splitlines()[1:]):
            dimension, tag, name = line.strip().split(maxsplit=2)
            self.contents.names[int(dimension), int(tag)] = name.strip("\"'")


class _Format2(_Format):
    """Each element carries its own group."""

    def read_section(self, name: str, body: bytes) -> None:
        if name not in ("Nodes", "ParametricNodes", "Elements"):
            return
        line, rest = re.split(rb"\r?\n|\r", body.lstrip(), maxsplit=1)
        count, numbers = int(line.decode(errors="replace")), _Numbers(rest, self.types)
        if name == "Nodes":
            self.add_nodes([numbers.columns(count, ("int", 1), ("real", 3))])
        elif name == "ParametricNodes":
            self.add_nodes([self._parametric_node(numbers) for _ in range(count)])
        else:
            self._read_elements(numbers.remaining_integers(), count)
        numbers.finish()

    def _parametric_node(self, numbers: _Numbers) -> list[np.ndarray]:
        *node, entity = numbers.columns(1, ("int", 1), ("real", 3), ("int", 2))
        numbers.take("real", int(entity[0, 0]) % 3)  # a node in a volume has no parameters
        return node

    def _read_elements(self, values: Integers, count: int) -> None:
        words, position = values.tolist(), 0
        found: dict[ElementType, list[tuple[int, int]]] = defaultdict(list)
        held: set[int] = set()  # the partitions that own elements
        mentioned: set[int] = set()  # and those that have them as ghosts
        while count > 0:
            if self.types:  # a header, then rows of a number, the tags and the nodes
                (number, rows, tag_count), lead = words[position : position + 3], 1
                position += 3
            else:  # one row of a number, the type, the count of tags, the tags and the nodes
                number, tag_count, rows, lead = words[position + 1], words[position + 2], 1, 3
            shape, nodes = _element_type(number)
            width = lead + tag_count + nodes
            if rows < 1 or tag_count < 0 or position + rows * width > len(words):
                raise ValueError("it holds fewer numbers than it announces")
            for start in range(position + lead, position + rows * width, width):
                found[shape].append((start + tag_count, words[start] if tag_count else 0))
                if tag_count > 3 and words[start + 2] == tag_count - 3:
                    held.add(words[start + 3])
                    mentioned.update(map(abs, words[start + 3 : start + tag_count]))
            position, count = position + rows * width, count - rows
        if position < len(words):
            raise ValueError("it holds more numbers than it announces")
        self.contents.lacks_partitions |= len(held) == 1 < max(mentioned, default=0)
        self.contents.may_lack_partitions |= held == {1}
        for shape, elements in found.items():
            starts, groups = np.array(elements).T
            corners = values[starts[:, None] + np.arange(shape.corners)]
            self.contents.elements.append(Elements(shape, corners, abs(groups)))


class _Format4(_Format):
    """Nodes and elements come in blocks, one for each entity, and the entities carry the groups."""

    def __init__(self, encoding: _Encoding, is_early: bool) -> None:
        super().__init__(encoding)
        self._is_early, self.version = is_early, "4.0" if is_early else "4.1"
        self._groups: dict[tuple[int, int], list[int]] = {}  # by an entity's dimension and tag
        self._partitions: dict[tuple[int, int], list[int]] = {}
        self._partition_count = 0

    def read_section(self, name: str, body: bytes) -> None:
        action = {
            "Entities": self._read_entities,
            "PartitionedEntities": self._read_partitions,
            "Nodes": self._read_nodes,
            "Elements": self._read_elements,
        }.get(name)
        if action:
            action(numbers := _Numbers(body, self.types))
            numbers.finish()

    def _read_partitions(self, numbers: _Numbers) -> None:
        self._partition_count, ghosts = numbers.take("size", 2)
        numbers.take("int", 2 * ghosts)
        self._read_entities(numbers, are_parts=True)

    def _read_entities(self, numbers: _Numbers, are_parts: bool = False) -> None:
        for dimension, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                entity, parent_dimension = (dimension, numbers.take("int", 1)[0]), dimension
                if are_parts:
                    parent_dimension, _ = numbers.take("int", 2)
                    self._partitions[entity] = numbers.counted("int")
                numbers.take("real", 6 if dimension or self._is_early else 3)  # a bounding box
                groups = numbers.counted("int")
                # A cut between partitions carries the groups of what it cuts, in another dimension.
                self._groups[entity] = groups if parent_dimension == dimension else []
                if dimension:
                    numbers.counted("int")  # its boundary

    def _blocks(self, numbers: _Numbers) -> Iterator[tuple[tuple[int, int], int, int]]:
        """Yield each block's entity, the number that says what it holds, and its length."""
        for _ in range(numbers.take("size", 2 if self._is_early else 4)[0]):
            first, second, kind = numbers.take("int", 3)
            entity = (second, first) if self._is_early else (first, second)
            yield entity, kind, numbers.take("size", 1)[0]

    def _read_nodes(self, numbers: _Numbers) -> None:
        blocks = []
        for (dimension, _), is_parametric, count in self._blocks(numbers):
            coordinates = "real", 3 + dimension * bool(is_parametric)
            blocks.append(
                numbers.columns(count, ("int", 1), coordinates)
                if self._is_early
                else numbers.columns(count, ("size", 1)) + numbers.columns(count, coordinates)
            )
        self.add_nodes(blocks)
        if self._partition_count:  # back to the order that the nodes had in the whole mesh
            contents, order = self.contents, np.argsort(self.contents.node_tags, kind="stable")
            contents.node_tags, contents.points = contents.node_tags[order], contents.points[order]

    def _read_elements(self, numbers: _Numbers) -> None:
        held = set()
        for entity, number, count in self._blocks(numbers):
            shape, nodes = _element_type(number)
            (rows,) = numbers.columns(count, ("int" if self._is_early else "size", 1 + nodes))
            if len(partitions := self._partitions.get(entity, [])) == 1:
                held.update(partitions)
            self.contents.elements += [
                Elements(shape, rows[:, 1 : 1 + shape.corners], np.full(count, abs(group)))
                for group in self._groups.get(entity) or [0]
                if count
            ]
        self.contents.lacks_partitions |= len(held) == 1 < self._partition_count
