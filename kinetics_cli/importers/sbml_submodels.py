"""Models that are made of submodels, by SBML's package `comp`, flattened by libSBML into one.

libSBML would look for an external model wherever its `source` points. So each is read here instead, from the model's
own folder alone, and copied into the document before libSBML flattens it.
"""

from pathlib import Path
from typing import Any, NamedTuple

import libsbml

from kinetics_cli.core.errors import MAX_CARDS, InputError, Place, quoted
from kinetics_cli.importers.sbml_document import check_supported, errors_of, parse_sbml, place_of_element
from kinetics_cli.reading.lines import Cards, open_source, read_all_text, source_name

MAX_SUBMODELS = 2_000  # at all depths together: libSBML's time grows as their square
MAX_FLATTENED_ELEMENTS = 5 * MAX_CARDS  # a reaction makes one card of about five


class _File(NamedTuple):
    """A file that holds models."""

    source: str
    document: Any


class _Size(NamedTuple):
    """How large a model will be once it is flat."""

    submodels: int
    elements: int


def _submodels_of(model: Any) -> list[Any]:
    package = model.getPlugin("comp")
    return list(package.getListOfSubmodels()) if package else []


class _Gatherer:
    """Makes one document hold every model that its submodels need."""

    def __init__(self, main: _File) -> None:
        self._main = main
        self._files: dict[Path, _File] = {}
        self._ids: dict[tuple[str, str], str] = {}  # in the main document, by the file and the id that a model had
        self._sizes: dict[str, _Size] = {}  # by the id in the main document
        self._open: list[tuple[str, str]] = []  # the models whose submodels are being followed

    def gather(self, model: Any, file: _File, line: int = 0) -> _Size:
        """Point each submodel at a model of the main document. `line` is where that document cites this file."""
        submodels = 0
        elements = model.getListOfAllElements().getSize()
        for submodel in _submodels_of(model):
            place = place_of_element(submodel, file.source)
            model_id = self._adopt(submodel.getModelRef(), file, place, line)
            submodel.setModelRef(model_id)
            submodels += 1 + self._sizes[model_id].submodels
            elements += self._sizes[model_id].elements
            if submodels > MAX_SUBMODELS:
                raise InputError(place, f"the model passes the limit of {MAX_SUBMODELS:,} submodels")
            if elements > MAX_FLATTENED_ELEMENTS:
                cause = f"with its submodels, the model passes the limit of {MAX_FLATTENED_ELEMENTS:,} elements"
                raise InputError(place, cause)
        return _Size(submodels, elements)

    def _adopt(self, model_id: str, file: _File, place: Place, line: int) -> str:
        """Return the id that a model of a file has in the main document, to which it is copied if need be."""
        key = (file.source, model_id)
        if key in self._open:
            raise InputError(place, f"the model {quoted(model_id)} is a part of itself")
        if key not in self._ids:
            self._open.append(key)
            self._ids[key] = self._find(model_id, file, place, line)
            self._open.pop()
        return self._ids[key]

    def _find(self, model_id: str, file: _File, place: Place, line: int) -> str:
        package = file.document.getPlugin("comp")
        external = package and package.getExternalModelDefinition(model_id)
        if external:
            place = place_of_element(external, file.source)
            line = line or place.line
            other = self._read_file(external.getSource(), file, place)
            return self._adopt(external.getModelRef() or other.document.getModel().getId(), other, place, line)

        model = package and package.getModelDefinition(model_id)
        if not model and model_id == file.document.getModel().getId():
            model = file.document.getModel()
        if not model:
            raise InputError(place, f"there is no model {quoted(model_id)} in {file.source}")
        check_supported(model, file.source)
        size = self.gather(model, file, line)
        if file is not self._main:
            model_id = self._copy(model, place, line)
        self._sizes[model_id] = size
        return model_id

    def _copy(self, model: Any, place: Place, line: int) -> str:
        """Add a model from another file to the main document, where all its elements count as being on one line."""
        main = self._main.document
        carrier = libsbml.SBMLDocument(main.getSBMLNamespaces())
        carrier.setPackageRequired("comp", True)
        if carrier.setModel(model) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise InputError(place, "the model in this file cannot be joined to one of another level or package")
        declaration, _, text = libsbml.writeSBMLToString(carrier).partition("\n")
        carrier = libsbml.readSBMLFromString(declaration + "\n" * (line - 1) + text.replace("\n", " "))

        model_id = f"external_{len(self._sizes)}"
        while main.getElementBySId(model_id):
            model_id += "_"
        definition = libsbml.ModelDefinition(carrier.getModel())
        definition.setId(model_id)
        if main.getPlugin("comp").addModelDefinition(definition) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise InputError(place, "the model in this file cannot be joined to the main one")
        return model_id

    def _read_file(self, name: str, citing: _File, place: Place) -> _File:
        if not Path(self._main.source).is_file():
            raise InputError(place, f"the external model {quoted(name)} can be found only if this one is in a file")
        folder = Path(self._main.source).parent.resolve()
        relative = name.removeprefix("file:")
        beside = Path(citing.source).parent / relative
        path = beside.resolve()
        if ":" in relative or not path.is_relative_to(folder):
            raise InputError(place, f"the external model {quoted(name)} is not read: it must be in this model's folder")
        if not path.is_file():
            raise InputError(place, f"the external model {quoted(name)} is not in this model's folder")
        if path == Path(self._main.source).resolve():
            return self._main
        if path not in self._files:
            source = source_name(str(beside))
            with open_source(str(path)) as stream:
                document = parse_sbml(read_all_text(Cards(stream, source)), source)
            main = self._main.document
            if (document.getLevel(), document.getVersion()) != (main.getLevel(), main.getVersion()):
                document.setLevelAndVersion(main.getLevel(), main.getVersion(), False)
            self._files[path] = _File(source, document)
        return self._files[path]


def _flatten(document: Any, source: str) -> None:
    main = _File(source, document)
    _Gatherer(main).gather(document.getModel(), main)
    document.getPlugin("comp").getListOfExternalModelDefinitions().clear()
    document.getErrorLog().clearLog()

    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)  # published files have many faults that do no harm
    options.addOption("abortIfUnflattenable", "none")  # the packages that would matter have been refused
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        error = next(iter(errors_of(document)), None)
        place = place_of_element(error or document, source)
        reason = f": {error.getShortMessage()}" if error else ""
        raise InputError(place, f"the submodels cannot be put together{reason}")


def read_flat_document(text: str, source: str) -> Any:
    """Return libSBML's document for a text. It is sure to hold one model that rate equations can express."""
    document = parse_sbml(text, source)
    if _submodels_of(document.getModel()):
        _flatten(document, source)
    check_supported(document.getModel(), source)
    return document
