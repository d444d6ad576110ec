"""A pair of games between two settings of a UCI engine, from one opening with either colour."""

import os
import random
import shutil

import chess
import chess.engine

OPENING_PLIES, LONGEST_GAME = 6, 200
# A game ends early once both engines agree that one side leads by so many centipawns.
DECISIVE = 900


def match(a, b, seed, engine="toga2", depth=2):
    """The share of the points that a gets."""
    # Debian keeps games in a folder that is not on every PATH.
    program = shutil.which(engine, path=f"{os.environ['PATH']}{os.pathsep}/usr/games")
    if program is None:
        raise FileNotFoundError(f"There is no {engine}. On Debian: apt install {engine}")
    # New processes remember nothing of other matches, so a seed always gives the same games.
    start, limit = opening(seed), chess.engine.Limit(depth=depth)
    with started(program, a) as first, started(program, b) as second:
        as_white = whites_points(first, second, start.copy(), limit)
        as_black = 1 - whites_points(second, first, start.copy(), limit)
    return (as_white + as_black) / 2


def started(program, options):
    engine = chess.engine.SimpleEngine.popen_uci(program)
    engine.configure({"Hash": 4, "OwnBook": False} | options)
    return engine


def opening(seed):
    rng, board = random.Random(seed), chess.Board()
    while board.ply() < OPENING_PLIES and not board.is_game_over():
        board.push(rng.choice(list(board.legal_moves)))
    return board


def whites_points(white, black, board, limit):
    game, leads = object(), [0, 0]
    while not (board.is_game_over() or board.is_repetition()) and board.ply() < LONGEST_GAME:
        player = white if board.turn == chess.WHITE else black
        played = player.play(board, limit, game=game, info=chess.engine.INFO_SCORE)
        board.push(played.move)
        if score := played.info.get("score"):
            leads = [leads[1], score.white().score(mate_score=10_000)]
        if min(leads) > DECISIVE or max(leads) < -DECISIVE:
            return float(leads[0] > 0)
    return {"1-0": 1.0, "0-1": 0.0}.get(board.result(), 0.5)
