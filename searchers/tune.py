"""Each method's Searcher. They stand apart from the methods, which are free of Ray."""

from raycal.search.tune_searcher import MethodSearcher

from .adam import Adam
from .constants import Constants
from .emulator import Emulator
from .optuna_samplers import OptunaCmaes, OptunaTpe
from .pso import Pso
from .random_search import RandomSearch
from .rf_bo import ForestBo
from .skopt_optimizers import SkoptForest, SkoptGp
from .spsa import Spsa
from .w_spsa import WeightedSpsa


class AdamSearcher(MethodSearcher):
    method = Adam


class ConstantsSearcher(MethodSearcher):
    method = Constants


class EmulatorSearcher(MethodSearcher):
    method = Emulator


class ForestBoSearcher(MethodSearcher):
    method = ForestBo


class OptunaCmaesSearcher(MethodSearcher):
    method = OptunaCmaes


class OptunaTpeSearcher(MethodSearcher):
    method = OptunaTpe


class PsoSearcher(MethodSearcher):
    method = Pso


class RandomSearcher(MethodSearcher):
    method = RandomSearch


class SkoptForestSearcher(MethodSearcher):
    method = SkoptForest


class SkoptGpSearcher(MethodSearcher):
    method = SkoptGp


class SpsaSearcher(MethodSearcher):
    method = Spsa


class WeightedSpsaSearcher(MethodSearcher):
    method = WeightedSpsa
