"""What a model is. There are two forms: a `RuleModel` (states and guarded rules) and a `System` (components and gates).

Each folder imports only from those above it:

    parsing/   text files, grammars and TOML tables
    rules/     RuleModel, its expressions, and changes of model
    systems/   System, and the rule model that it generates
    petri/     Petri nets, and the rule model of a net
    readers/   one module for each input format
    writers/   one module for each output format
    compile/   rule models as native code, and the tools of every compiled kernel

The loose modules hold what all share: errors, limits, measures and delays. Start with `rules.model`.
"""
