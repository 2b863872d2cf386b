"""The authors' names for their tensors, as ours."""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

# Each rule is applied in turn to each key. A key that becomes empty is stored but never used.
Rules = Sequence[tuple[str, str | Callable[[re.Match[str]], str]]]


def _from_zero(template: str) -> Callable[[re.Match[str]], str]:
    """For a rule whose last group counts from 1."""
    return lambda match: template.format(*match.groups()[:-1], int(match.groups()[-1]) - 1)


def _unit(prefix: str) -> Rules:
    """A convolution and its normalisation, stored in slots 0 and 1."""
    return ((rf"({prefix})\.0\.", r"\g<1>.conv."), (rf"({prefix})\.1\.", r"\g<1>.norm."))


RESNET: Rules = (
    (r"backbone\.conv1\.", "backbone.stem.conv."),
    (r"backbone\.bn1\.", "backbone.stem.norm."),
    (r"backbone\.layer(\d)", _from_zero("backbone.stages.{}")),
    (r"(stages\.\d\.\d+)\.conv(\d)", _from_zero("{}.body.{}.conv")),
    (r"(stages\.\d\.\d+)\.bn(\d)", _from_zero("{}.body.{}.norm")),
    (r"\.downsample\.0", ".shortcut.conv"),
    (r"\.downsample\.1", ".shortcut.norm"),
)

_MIT: Rules = (
    (r"backbone\.patch_embed(\d)\.proj", _from_zero("backbone.stages.{}.embed")),
    (r"backbone\.patch_embed(\d)\.norm", _from_zero("backbone.stages.{}.embed_norm")),
    (r"backbone\.block(\d)", _from_zero("backbone.stages.{}.blocks")),
    (r"backbone\.norm(\d)", _from_zero("backbone.stages.{}.norm")),
    (r"\.attn\.q\.", ".attn.query."),
    (r"\.attn\.kv\.", ".attn.key_value."),
    (r"\.attn\.proj\.", ".attn.project."),
    (r"\.attn\.sr\.", ".attn.reduce."),
    (r"\.attn\.", ".attention."),
    (r"\.mlp\.fc1", ".expand"),
    (r"\.mlp\.dwconv\.dwconv", ".depthwise"),
    (r"\.mlp\.fc2", ".project"),
)

_FARSEG: Rules = (
    (r"^fpn\.fpn_inner(\d)\.0", _from_zero("extractor.laterals.{}")),
    (r"^fpn\.fpn_layer(\d)\.0", _from_zero("extractor.smooth.{}")),
    (r"^(?:fsr|fs_relation)\.scene_encoder\.(\d)", r"extractor.relations.\1.scene"),
    (r"^(?:fsr|fs_relation)\.content_encoders\.(\d)", r"extractor.relations.\1.content"),
    (r"^(?:fsr|fs_relation)\.feature_reencoders\.(\d)", r"extractor.relations.\1.reencode"),
    (r"^(?:dec|fpn_decoder)\.blocks\.(\d)", r"extractor.branches.\1.layers"),
    *_unit(r"\.content|\.reencode|\.layers\.\d"),
)

CHANGESTAR: Rules = (
    (r"^encoder\.(resnet|features)", "extractor.backbone"),
    (r"^encoder\.", ""),
    *RESNET,
    *_MIT,
    *_FARSEG,
    (r"^decoder\.conv", "mixin"),
    *_unit("^mixin"),
    (r"^head\.change_conv\.0", "classifier"),
)

CHANGESTAR2: Rules = (
    (r"^changemixin\.features\.features\.backbone\.resnet", "extractor.backbone"),
    (r"^changemixin\.features\.features\.head\.", ""),
    *RESNET,
    *_FARSEG,
    (r"^changemixin\.classifier\.0", "classifier"),
    (r"^changemixin\.change_detector", "mixin"),
    (r"\.tsm\.agg", ".tsn.entry"),
    (r"\.tsm\.convs", ".tsn.body"),
    (r"^mixin\.proj\.", "mixin.fuse."),
    *_unit(r"tsn\.entry|tsn\.body\.\d+|mixin\.fuse"),
    (r"\.conv_cls\.0", ".classifier"),
    (r"\.tdm\.nproj\.0", ".tdn.norm"),
    (r"\.tdm\.nproj\.1", ".tdn.projector"),
    (r"\.ops\.(?!\d)", ".ops.0."),  # a single block has no index
    (r"\.tdm\.nproj\.3\.ops", ".tdn.blocks"),
    (r"\.dwconv\.", ".depthwise."),
    (r"\.pwconv1\.", ".expand."),
    (r"\.pwconv2\.", ".project."),
    (r"\.gamma$", ".scale"),
)

P2V: Rules = (
    # Padding takes the first slot of all but pointwise units.
    (
        r"^((?:encoder_p|decoder\.(?:blocks|conv_bottom)|encoder_v.*conv2).*)\.seq\.(\d)",
        _from_zero("{}.seq.{}"),
    ),
    (r"^conv_out_v\.seq\.0", "side_classifier"),
    (r"^decoder\.conv_out\.seq\.0", "classifier"),
    *_unit(r"\.seq|\.stem"),
    (r"\.seq\.", "."),
    (r"^encoder_v\.layer(\d)", _from_zero("temporal.stages.{}")),
    (r"^encoder_v", "temporal"),
    (r"^(temporal.*)\.conv1", r"\1.reduce"),
    (r"^(temporal.*)\.conv2", r"\1.mix"),
    (r"^(temporal.*)\.conv3", r"\1.expand"),
    (r"\.ds\.", ".shortcut."),
    (r"^convs_video", "temporal.aggregations"),
    (r"^encoder_p\.conv(\d)", _from_zero("spatial.{}")),
    (r"^decoder\.conv_bottom", "bottom"),
    (r"^decoder\.blocks\.(\d)\.conv_fuse", r"decoder.\1"),
    (r"\.conv1\.", ".entry."),
    (r"\.conv2\.", ".body.0."),
    (r"\.conv3\.", ".body.1."),
)

SCDNET: Rules = (
    (r".*(dblock\.dilate4|\.SEBlock\.|^class_conv\d).*", ""),
    (r"^feat_Extactor\.dblock\.dilate(\d)", _from_zero("atrous.layers.{}")),
    (r"\.conv_s1", ".conv"),
    (r"\.bn_s1", ".norm"),
    (r"^feat_Extactor\.firstconv", "backbone.conv1"),
    (r"^feat_Extactor\.firstbn", "backbone.bn1"),
    (r"^feat_Extactor\.encoder", "backbone.layer"),
    *RESNET,
    (r"^decoder(\d)", lambda match: f"decoder.{4 - int(match[1])}"),
    (r"conv_cat\.conv_main\.0", "body.0.conv"),
    (r"conv_cat\.conv_main\.1", "body.0.norm"),
    (r"conv_cat\.conv_main\.3", "body.1.conv"),
    (r"conv_cat\.conv_main\.4", "body.1.norm"),
    (r"conv_cat\.conv_short\.0", "shortcut.conv"),
    (r"conv_cat\.conv_short\.1", "shortcut.norm"),
    (r"\.att\.fc", ".attention"),
    (r"^class_conv\.0", "head.entry"),
    (r"^class_conv\.2", "head.conv"),
    (r"^class_conv\.5", "head.classifier"),
)


def respell(key: str, rules: Rules) -> str:
    for pattern, replacement in rules:
        key = re.sub(pattern, replacement, key)
    return key


def unspell(name: str, known: Mapping[str, str], rules: Rules) -> str:
    """The authors' spelling of a tensor that their file lacks, if it can be found; else ours.

    The rules do not run backwards, so variants of the most similar `known` keys are tried forwards.
    """
    leaf = name.rpartition(".")[2]
    for similar in difflib.get_close_matches(name, known, n=12, cutoff=0.3):
        for variant in _variants(known[similar].rpartition(".")[0]):
            if respell(f"{variant}.{leaf}", rules) == name:
                return f"{variant}.{leaf}"
    return name


def _variants(module: str) -> Iterator[str]:
    for stem in (module, module.replace("bn", "conv")):
        yield stem
        for number in re.finditer(r"\d", stem):
            yield from (f"{stem[: number.start()]}{n}{stem[number.end() :]}" for n in range(10))
