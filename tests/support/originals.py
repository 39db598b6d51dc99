"""A clip's own packets as a worker would send them, with no camera."""

import av

from stillwatch_client.media.original import Description, OriginalFrame, Sound, SoundFormat, pack_original
from stillwatch_codec import Frame


def original_frames(path, start_us, sound=True):
    """In decoding order. The first is shown at `start_us`."""
    with av.open(str(path)) as file:
        format = Frame.from_av(next(file.decode(video=0))).format
    with av.open(str(path)) as file:
        video, audio = file.streams.video[0], next(iter(file.streams.audio), None) if sound else None
        codec = video.codec_context.codec.canonical_name
        start_codes = av.BitStreamFilterContext(f"{codec}_mp4toannexb", video)
        heard = audio and audio.codec_context
        sound_format = heard and SoundFormat(
            heard.codec.canonical_name, heard.sample_rate, heard.channels, heard.extradata or b""
        )
        description, sounds, frames = Description(codec, format, b"", sound_format), [], []
        for packet in file.demux(*filter(None, (video, audio))):
            if packet.size:
                time_us = start_us + round(
                    (packet.pts * packet.time_base - video.start_time * video.time_base) * 1_000_000
                )
                if packet.stream is audio:
                    sounds.append(Sound(time_us, bytes(packet)))
                    continue
                key = packet.is_keyframe
                data = b"".join(map(bytes, start_codes.filter(packet)))
                frames.append(OriginalFrame(time_us, data, description if key else None, tuple(sounds)))
                sounds = []
    return frames


def packed(frames):
    """One chain's packets."""
    header, packets = None, []
    for frame in frames:
        packet, header = pack_original(frame, header)
        packets.append(packet)
    return packets
