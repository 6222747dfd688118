"""An import-linter contract: no import reaches past another package's `__init__.py`."""

from importlinter import Contract, ContractCheck, fields, output


class Doors(Contract):
    open_modules = fields.SetField(subfield=fields.StringField())

    def check(self, graph, verbose):
        broken = [
            f"{importer} -> {imported}"
            for importer in sorted(graph.modules)
            for imported in graph.find_modules_directly_imported_by(importer) - self.open_modules
            if imported.count(".") > 1 and imported.split(".")[1:2] != importer.split(".")[1:2]
        ]
        return ContractCheck(kept=not broken, metadata={"broken": broken})

    def render_broken_contract(self, check):
        for line in check.metadata["broken"]:
            output.print_error(line)
