"""Touchstone input, versions 1 and 2. Whatever the file holds comes out as S-parameters of power waves."""

import re
from pathlib import Path

import numpy as np

from emadj.errors import CaseError, located, warn
from emadj.files.text import read_text
from emadj.files.touchstone_modes import NOT_RENORMALISED, is_hollow_guide, stated_wave_ports
from emadj.files.touchstone_numbers import fault, numbers, seems_cut
from emadj.files.touchstone_syntax import Line, Sections
from emadj.files.touchstone_waves import relation_of_matrix, relation_of_waves, scattering, single_ended
from emadj.results.data import NOMINAL_IMPEDANCE, WavePorts
from emadj.results.result import Result
from emadj.support.limits import DATA_BYTES, PORTS, require_at_most

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_NOISE_NUMBERS = 5
_REPEATABLE = 0.02  # two readings of one frequency, as where the segments of a sweep meet, agree to this


def read_touchstone(path: Path) -> Result:
    """The S-parameters of a Touchstone file in order of frequency, as a result without derivatives."""
    text = read_text(path, DATA_BYTES)
    with located(str(path)):
        file = _TouchstoneFile(Sections().read(text), path)
        records = file.records()
        matrices = file.matrices(records)
        file.warn_if_cut(records)
        rows = file.rising(records, matrices)
        frequency = np.array([records[row][1][0] for row in rows]) * _HERTZ[file.sections.options["unit"]]
        s, impedance, wave_ports = file.power_waves(frequency, matrices, rows)
    return Result(
        frequency=frequency,
        s=s,
        ds={},
        parameters={},
        solver="touchstone",
        impedance=impedance,
        title=path.name,
        _wave_ports=wave_ports,
    )


class _TouchstoneFile:
    """The meaning of a file's sections: its ports, records, matrices and reference impedances."""

    def __init__(self, sections: Sections, path: Path) -> None:
        self.sections = sections
        self.path = path
        self.remarks = " ".join(re.sub(r"[\s;]+", " ", c) for c in sections.comments).lower()
        self.version_2 = bool(self._choice("Version", ("2.0", "2.1"), ""))
        if not sections.data:
            raise fault(sections.last_line, "the file ends without any network data")
        self.ports = self._port_count()
        require_at_most(PORTS, self.ports, "ports")
        self.shape = self._choice("Matrix Format", ("full", "lower", "upper"), "full")
        self.kind = sections.options["kind"]
        if self.kind in "hg" and self.ports != 2:
            raise fault(
                sections.option_line, f"{self.kind.upper()} parameters need two ports, not {self.ports}"
            )

    def _choice(self, keyword: str, choices: tuple[str, ...], default: str | None) -> str:
        if keyword not in self.sections.keywords and default is not None:
            return default
        line, words = self._required(keyword)
        if len(words) != 1 or words[0] not in choices:
            raise fault(line, f"[{keyword}] must be followed by {' or '.join(choices)}")
        return words[0]

    def _required(self, keyword: str) -> tuple[int, list[str]]:
        if keyword not in self.sections.keywords:
            raise fault(self.sections.data[0][0], f"[{keyword}] must come before the data")
        return self.sections.keywords[keyword]

    def _count(self, keyword: str) -> tuple[int, int]:
        line, words = self._required(keyword)
        if len(words) != 1 or not re.fullmatch(r"0*[1-9][0-9]{0,8}", words[0]):
            raise fault(line, f"[{keyword}] must be followed by a whole number above 0")
        return line, int(words[0])

    def _port_count(self) -> int:
        if self.version_2:
            return self._count("Number of Ports")[1]
        if match := re.fullmatch(r"\.[syzhg]0*([1-9][0-9]*)p", self.path.suffix.lower()):
            return int(match[1])
        raise CaseError(
            "a version 1 file has its number of ports only in its name; end that in .s1p, .s2p, ..."
        )

    def records(self) -> list[Line]:
        """The numbers of each frequency, with the line on which they start."""
        n, data = self.ports, self.sections.data
        needed = 1 + (2 * n * n if self.shape == "full" else n * (n + 1))
        records: list[Line] = []
        highest = -np.inf
        for index, (line, values) in enumerate(data):
            if records and len(records[-1][1]) < needed:
                if len(values) % 2 and not self.version_2:  # this line has a frequency of its own
                    break
                records[-1][1].extend(values)
            elif values[0] <= highest and self._starts_noise(index):
                self.sections.noise = data[index:]
                break
            else:
                records.append((line, list(values)))
                highest = max(highest, values[0])
            if len(records[-1][1]) > needed:
                break
        line, values = records[-1]
        if len(values) != needed:
            ports = f"{n} port{'s' * (n != 1)}"
            cut = "; the file seems to be cut short" * (len(values) < needed and index == len(data) - 1 > 0)
            raise fault(
                line, f"a frequency of {ports} needs {needed} numbers, but this one has {len(values)}{cut}"
            )
        for line, values in records:
            if not 0 <= values[0] * _HERTZ[self.sections.options["unit"]] < np.inf:
                raise fault(line, f"the frequency is {'negative' if values[0] < 0 else 'not finite'}")
        self._check_counts(len(records))
        return records

    def _starts_noise(self, index: int) -> bool:
        """Whether noise data begin at this line of the data.

        In version 1, noise data follow a two-port's unannounced. A wrapped row has 5 + 4 numbers.
        """
        counts = [len(values) for _, values in self.sections.data[index : index + 2]]
        return self.ports == 2 and not self.version_2 and counts[0] == _NOISE_NUMBERS and counts[1:] != [4]

    def rising(self, records: list[Line], matrices: np.ndarray) -> np.ndarray:
        """The records' indices in order of frequency. Of those that repeat a frequency, the first is kept."""
        _, rows, firsts = np.unique([values[0] for _, values in records], True, True)
        scale = np.maximum(abs(matrices).max(axis=(1, 2)), self.kind == "s")
        apart = abs(matrices - matrices[rows[firsts]]).max(axis=(1, 2))
        for limit in (_REPEATABLE, 0):
            if (differs := apart > limit * scale).any():
                (line, values), first = records[differs.argmax()], records[rows[firsts[differs.argmax()]]][0]
                cause = f"the frequency {values[0]:.12g} is also on line {first}, with other values"
                if limit:
                    raise fault(line, f"{cause}; keep one sweep in a file")
                warn(f"{self.path}: line {line}: {cause}; the first is used")
        return rows

    def warn_if_cut(self, records: list[Line]) -> None:
        """Warn if the file seems to be cut short.

        A file that is cut within its last number has all its numbers, so only their form can tell.
        """
        sections = self.sections
        if "End" in sections.keywords:
            return
        if sections.noise:  # they are not used, but a falling sweep's last row may look like one line of them
            falls = len(records) > 1 and records[-1][1][0] < records[-2][1][0]
            if falls and len(sections.noise) == 1:
                warn(f"{self.path}: line {sections.last_line} is read as noise data, but may be cut short")
            return
        for section, groups in (("data", records), ("impedances", sections.impedances)):
            lines = sections.words.get(section)
            if not lines or lines[-1][0] != sections.last_line:
                continue
            *earlier, last = (word for _, words in lines for word in words)
            size = len(groups[-1][1])
            # Its own column, or in a short file the like numbers of its own row too.
            peers = earlier[size - 1 :: size] + earlier[-2:-size:-2] * (len(groups) < 4)
            if seems_cut(last, peers, sections.ends_openly):
                warn(
                    f"{self.path}: line {sections.last_line}: the file seems to be cut short, since it ends "
                    f"in {last} where the others are like {peers[0]}; copy it again, or remove its last "
                    "frequency"
                )

    def _check_counts(self, frequencies: int) -> None:
        noise = self.sections.noise
        for line, values in noise:
            if len(values) != _NOISE_NUMBERS:
                raise fault(line, f"a line of noise data needs {_NOISE_NUMBERS} numbers, not {len(values)}")
        for keyword, count in (
            ("Number of Frequencies", frequencies),
            ("Number of Noise Frequencies", len(noise)),
        ):
            if self.version_2 and count:
                line, stated = self._count(keyword)
                if stated != count:
                    raise fault(line, f"[{keyword}] is {stated}, but the file holds {count}")

    def matrices(self, records: list[Line]) -> np.ndarray:
        """The complex matrices [record, row, column] of the file's own kind: S, Y, Z, H or G."""
        table, n = np.array([values[1:] for _, values in records]), self.ports
        first, second, form = table[:, 0::2], table[:, 1::2], self.sections.options["format"]
        with np.errstate(all="ignore"):
            size = 10 ** (first / 20) if form == "db" else first
            entries = first + 1j * second if form == "ri" else size * np.exp(1j * np.radians(second))
        if (broken := ~np.isfinite(entries).all(axis=1)).any():
            raise fault(records[broken.argmax()][0], "a value of this frequency is not finite")
        if self.shape != "full":
            rows, columns = np.tril_indices(n) if self.shape == "lower" else np.triu_indices(n)
            matrices = np.zeros((len(records), n, n), complex)
            matrices[:, rows, columns] = matrices[:, columns, rows] = entries
            return matrices
        orders, default = ("12_21", "21_12"), None if self.version_2 else "21_12"
        by_columns = n == 2 and self._choice("Two-Port Data Order", orders, default) == "21_12"
        return entries.reshape(-1, n, n).swapaxes(1, 2) if by_columns else entries.reshape(-1, n, n)

    def power_waves(
        self, frequency: np.ndarray, matrices: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, WavePorts | None]:
        """S of the records `rows`, its reference impedances, and the ports that are a guide's mode."""
        references, modes, commented = self._references(), self._modes(), self.sections.impedances
        if self.kind == "s" and not modes and commented:
            if len(commented) != len(matrices):
                counts = f"{len(commented)} of {len(matrices)}"
                raise fault(commented[-1][0], f"there are port impedances for {counts} frequencies")
            return self._with_commented_impedances(frequency, matrices[rows], rows, references)
        matrices, sections = matrices[rows], self.sections
        if "r" in sections.options and not sections.resistances and "Reference" not in sections.keywords:
            warn(f"{self.path}: line {sections.option_line}: R has no value, so 50 ohm is taken")
        if self.kind == "s" and not modes:
            stated = stated_wave_ports(self.remarks, self.ports)
            return matrices, references, WavePorts(stated) if stated.any() else None
        if self.kind == "s":
            of_modes = np.array(
                [references[ports[0]] * {"s": 1, "d": 2, "c": 0.5}[mode] for mode, ports in modes]
            )
            relation = relation_of_waves(matrices, of_modes, "power")
        else:
            relation = relation_of_matrix(matrices, self.kind)
        relation = single_ended(relation, modes) if modes else relation
        # Version 1 stores Z, Y, H and G normalised, which is to say for references of 1.
        return scattering(*relation, references if self.version_2 else np.ones(self.ports)), references, None

    def _references(self) -> np.ndarray:
        line, values = self.sections.option_line, self.sections.resistances or [NOMINAL_IMPEDANCE]
        if "Reference" in self.sections.keywords:
            line, words = self.sections.keywords["Reference"]
            values = numbers(words, line)
        elif len(values) == 1:
            values = values * self.ports
        if len(values) != self.ports or min(values) <= 0:
            raise fault(line, f"expected a positive reference for each of {self.ports} ports, found {values}")
        return np.array(values)

    def _modes(self) -> list[tuple[str, list[int]]]:
        if "Mixed-Mode Order" not in self.sections.keywords:
            return []
        line, words = self.sections.keywords["Mixed-Mode Order"]
        for word in words:
            if not re.fullmatch(r"s[0-9]{1,9}|[dc][0-9]{1,9},[0-9]{1,9}", word):
                raise fault(line, f"'{word}' is no mode; write S3, D1,2 or C1,2")
        modes = [(word[0], [int(port) - 1 for port in word[1:].split(",")]) for word in words]
        pairs = [sorted(sorted(ports) for mode, ports in modes if mode == kind) for kind in "dc"]
        used = sorted(port for mode, ports in modes if mode != "c" for port in ports)
        if used != list(range(self.ports)) or pairs[0] != pairs[1]:
            raise fault(line, "every port must be in one S mode, or in one D and one C mode of the same pair")
        return modes

    def _with_commented_impedances(
        self, frequency: np.ndarray, s: np.ndarray, rows: np.ndarray, references: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, WavePorts | None]:
        """As `power_waves`, for the complex references that field solvers write in comments."""
        comments, remarks = [self.sections.impedances[row] for row in rows], self.remarks
        z = np.array([self._impedances(*entry) for entry in comments])
        if (
            self.sections.resistances
            and not NOT_RENORMALISED.search(remarks)
            and not np.allclose(z, references)
        ):
            warn(f"{self.path}: line {comments[0][0]}: these port impedances differ from R, and replace it")
        stated = re.search(r"\b(power|pseudo|traveling)(?:[- ]waves?)? definition", remarks)
        definition = stated[1] if stated else "traveling"
        carries_power = z.real > 1e-9 * abs(z)
        if definition != "traveling" and not carries_power.all():
            line = comments[carries_power.all(axis=1).argmin()][0]
            raise fault(line, f"{definition} waves need port impedances with a positive real part")
        # Below cutoff there are no power waves, so such a port gets the file's nominal reference.
        target = np.where(carries_power.all(axis=0), z, references)
        relation = relation_of_waves(s, z, definition)
        hollow = np.array([is_hollow_guide(frequency, column, remarks) for column in z.T])
        wave_ports = None
        if hollow.any():
            # An ideal transformer from each mode's impedance to 1 ohm keeps its travelling waves.
            root = np.sqrt(np.where(hollow, z, 1))[:, None, :]
            of_modes = scattering(relation[0] * root, relation[1] / root, np.where(hollow, 1, target))
            wave_ports = WavePorts(hollow, of_modes)
        return scattering(*relation, target), target, wave_ports

    def _impedances(self, line: int, values: list[float]) -> np.ndarray:
        n = self.ports
        if len(values) not in (2 * n, 2 * n * n):
            raise fault(line, f"{n} port impedances need {2 * n} numbers, not {len(values)}")
        z = np.array(values).view(complex)
        if len(z) > n:
            matrix = z.reshape(n, n)
            z = matrix.diagonal()
            if (matrix != np.diag(z)).any():
                raise fault(line, "the ports' references are coupled; export the data renormalised to 50 ohm")
        if not (np.isfinite(z) & (z != 0)).all():
            raise fault(line, "a port impedance is zero or not finite")
        return z
