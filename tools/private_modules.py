"""An import-linter contract: no package imports another package's module whose name starts with an underscore."""

from importlinter import Contract, ContractCheck, output


def _is_forbidden(importer, imported):
    # The parts of a name are jpaired, its package, and the path within that package.
    if importer.split(".")[:2] == imported.split(".")[:2]:
        return False
    return any(part.startswith("_") for part in imported.split(".")[2:])


class PrivateModules(Contract):
    def check(self, graph, verbose):
        broken = []
        for importer in sorted(graph.modules):
            for imported in graph.find_modules_directly_imported_by(importer):
                if _is_forbidden(importer, imported):
                    broken.append(f"{importer} -> {imported}")
        return ContractCheck(kept=not broken, metadata={"broken": broken})

    def render_broken_contract(self, check):
        for line in check.metadata["broken"]:
            output.print_error(line)
