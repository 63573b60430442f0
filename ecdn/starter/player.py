"""A video player. Try: ecdn run video --set video.player=player.py:MyPlayer --set player.MyPlayer.reserve_s=5"""

import ecdn


class MyPlayer:
    """Keeps to the lowest bitrate until the buffer has a reserve, and then climbs as it fills. One plays one video."""

    def __init__(self, reserve_s: float = 8.0) -> None:
        self.reserve_s = reserve_s

    def choose(self, state: ecdn.PlayerState) -> int:
        """Returns an index into `state.bitrates_kbps`, for the next segment."""
        fullness = max(state.buffer_s - self.reserve_s, 0) / state.full_buffer_s
        by_buffer = int(fullness * 2 * len(state.bitrates_kbps))
        return min(by_buffer, state.highest_fitting(state.estimate_kbps))
