"""Still pictures, through Pillow. The array is the picture as it is shown, and transparent pixels are gaps."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageFile, JpegImagePlugin

from ...algebra.types import Array
from ..encoding import Encoding
from ..kinds import input_kind, output_kind, suffix
from ..source import Content, FileError, Request, Source
from ..stored import Stored, lossy, not_kept, require_room
from . import gif_blocks, jpeg, png, previews
from .pixels import as_pixels, as_stored, check_pixels, nearest_colours, painted, to_8_bits, took_transparent, upright

_ORIENTATION = 0x0112
# Not every format that Pillow knows: for some it starts other programs.
_FORMATS = ("PNG", "JPEG", "BMP", "WEBP", "PPM", "TGA", "GIF", "TIFF")
_WITHOUT_ALPHA = ("JPEG", "PPM", "BMP")
_TAGGED = {Content.PROFILE, Content.EXIF}
_KEEPS = {
    "PNG": _TAGGED | {Content.TRANSPARENCY, Content.RESOLUTION},
    "JPEG": _TAGGED | {Content.RESOLUTION},
    "WEBP": _TAGGED | {Content.TRANSPARENCY},
    "BMP": {Content.RESOLUTION},
    "TGA": {Content.TRANSPARENCY},
}
_NOTES = ("comment", "xmp", "photoshop", "gamma", "chromaticity", "id_section")  # keys of Pillow's `info`
_SETTINGS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}
_PNM_HEADER = re.compile(rb"P[14]%b{2}|P\d%b{3}" % ((rb"(?:(?:\s|#[^\r\n]*+)+\d+)",) * 2))


@dataclass(kw_only=True)
class Picture(Stored):
    image: Image.Image
    colours: Array  # rows × columns × channels, upright like the next two
    alpha: Array | None
    indices: Array | None  # into the palette, if there is one
    orientation: int
    content: bytes
    depth_is_kept: bool

    def marks(self) -> Any:
        # Compression leaves specks around every stroke.
        smudged = self.image.format in ("JPEG", "MPO", "WEBP")
        return painted(self.array, 2 if self.array.ndim == 3 else None, 127 if smudged else 0)

    def can_copy(self, path: Path) -> bool:
        # A GIF needs a palette, so only a GIF is copied into one.
        kind = output_kind(path)
        return kind.module == "pictures.stills" or kind is self.kind

    def keeps_gaps(self, path: Path) -> bool:
        return self.can_copy(path) and (self.alpha is None or _format(path) not in _WITHOUT_ALPHA)

    def _is_same(self, path: Path) -> bool:
        return _format(path) == {"MPO": "JPEG"}.get(self.image.format or "", self.image.format)

    def check_copy(self, path: Path) -> list[str]:
        name, losses = _format(path), _losses(path, self.colours.dtype.itemsize > 1, self.colours.shape[2])
        if not self._is_same(path):
            cmyk = {Content.PROFILE, Content.EXIF, Content.RESOLUTION} if self.image.mode == "CMYK" else set()
            return losses + not_kept(path, self, _KEEPS.get(name, set()) - cmyk)
        remarks = {
            "has 8 bits a sample, and the input had fewer": not self.depth_is_kept,
            "does not keep the transparency": name == "BMP" and Content.TRANSPARENCY in self.holds,
            "does not keep the colour profile": name == "BMP" and Content.PROFILE in self.holds,
            "does not keep the extension area": name == "TGA" and _has_extension_area(self.content),
            "is without the input's further pictures, which were not mended": self._has_further_pictures(),
        }
        return losses + [f"{path.name} {remark}" for remark, applies in remarks.items() if applies]

    def _has_further_pictures(self) -> bool:
        """Such as a second view, a gain map, or the video of a motion photo."""
        return self.image.format in ("JPEG", "MPO") and previews.holds_picture(jpeg.split(self.content)[2])

    def write_copy(self, path: Path, fills: Any) -> None:
        fills = fills.reshape(self.colours.shape)
        changed = ~np.isnan(fills).all(2)
        colours = self.encoding.patched(self.colours, fills)
        same = self._is_same(path)
        orientation = self.orientation if same else 1
        settings = self._settings(same)
        if same and self.indices is not None:
            indices = self.indices.copy()
            indices[changed] = palette_indices(self.image, colours[changed], self.encoding)
            image = self.image.copy()
            image.frombytes(as_stored(indices, orientation).tobytes())
            image.info.pop("comment", None)  # it is carried over below
            _write(image, path, settings)
        elif self.image.mode == "CMYK":
            image = Image.frombytes("CMYK", self.image.size, as_stored(colours, self.orientation).tobytes())
            if same:
                _write(image, path, settings)
            else:
                save(path, upright(np.asarray(image.convert("RGB")), self.orientation), {})
        else:
            if self.alpha is not None:
                alpha = np.where(changed & (self.alpha == 0), np.iinfo(colours.dtype).max, self.alpha)
                if self.image.mode in ("LA", "RGBA") or not alpha.all():
                    colours = np.dstack([colours, alpha.astype(colours.dtype)])
            save(path, as_stored(colours, orientation), settings, two_tone=same and self.image.mode == "1")
        carry = {"PNG": png.with_metadata, "JPEG": jpeg.with_metadata, "GIF": gif_blocks.with_metadata}
        if same and (restore := (carry | {"PPM": _with_comments}).get(_format(path))):
            path.write_bytes(restore(path.read_bytes(), self.content))

    def _settings(self, same_format: bool) -> dict[str, Any]:
        info = self.image.info
        settings = {key: info[key] for key in ("icc_profile", "dpi", "exif") if info.get(key)}
        if same_format:
            own = {"WEBP": ("xmp",), "TGA": ("id_section", "compression", "orientation")}
            settings |= {key: info[key] for key in own.get(str(self.image.format), ()) if info.get(key)}
        elif "exif" in settings:
            exif = Image.Exif()
            exif.load(settings["exif"])
            exif.pop(_ORIENTATION, None)
            settings["exif"] = exif.tobytes()
        for key, clean in ("exif", previews.clean_exif), ("xmp", previews.clean_xmp):
            if key in settings:
                settings[key] = clean(settings[key])
        if same_format and isinstance(self.image, JpegImagePlugin.JpegImageFile):
            # Under the file's own tables, blocks without a gap come out almost as they went in.
            sampling = JpegImagePlugin.get_sampling(self.image)
            settings = {"qtables": self.image.quantization, "subsampling": sampling, "quality": -1}
            settings["progressive"] = bool(info.get("progressive"))
        return settings


def _pnm_comments(content: bytes) -> list[bytes]:
    header = _PNM_HEADER.match(content)
    return re.findall(rb"#[^\r\n]*", header[0]) if header else []


def _with_comments(new: bytes, old: bytes) -> bytes:
    return b"\n".join([new[:2], *_pnm_comments(old), new[3:]])


def _has_extension_area(content: bytes) -> bool:
    return content.endswith(b"TRUEVISION-XFILE.\0") and any(content[-26:-18])


def open_image(path: Path) -> ImageFile.ImageFile:
    """The picture, not yet decoded. The limit on its size is the memory, in place of Pillow's fixed one."""
    Image.init()
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        image = Image.open(io.BytesIO(path.read_bytes()), formats=[name for name in _FORMATS if name in Image.OPEN])
    except Image.UnidentifiedImageError:
        raise ValueError("no valid header") from None
    finally:
        Image.MAX_IMAGE_PIXELS = limit
    require_room(path, (image.height, image.width, len(image.getbands())), np.dtype(np.uint8))
    return image


def read(path: Path, request: Request) -> Picture:
    image = open_image(path)
    if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
        raise FileError(f"{path} is animated; save it as a GIF, a video or a folder of frames")
    content = path.read_bytes()
    chunks = png.split(content) if image.format == "PNG" else []
    shallow = bool(image.tile and re.search(r"'(L;[24]|BGRA?;1[56]Z?)'", str(image.tile[0][3:])))
    if image.format == "PPM" and isinstance(layout := image.tile[0][3], tuple) and layout[-1] not in (None, 1, 255):
        # Pillow would rescale every sample.
        raise FileError(f"{path} has samples from 0 to {layout[-1]}; such depths are read from PNG and TIFF only")
    image.load()
    orientation = image.getexif().get(_ORIENTATION, 1)
    colours, alpha = _channels(image, chunks)
    colours, alpha = upright(colours, orientation), None if alpha is None else upright(alpha, orientation)

    encoding = Encoding(colours.dtype).with_missing(request.missing)
    array = encoding.decode(colours)
    if alpha is not None:
        array[alpha == 0] = np.nan
    grey = array.shape[2] == 1
    picture = Picture(
        path=path,
        kind=input_kind(path),
        encoding=encoding,
        array=array[..., 0] if grey else array,
        axis_names=("row", "column") if grey else ("row", "column", "channel"),
        ordered=(0, 1),
        plane=(0, 1),
        understood=took_transparent(alpha),
        image=image,
        colours=colours,
        alpha=alpha,
        indices=upright(np.asarray(image), orientation) if image.mode == "P" else None,
        orientation=orientation,
        content=content,
        depth_is_kept=not shallow,
    )
    info, top = image.info, np.iinfo(colours.dtype).max
    picture.note(Content.TRANSPARENCY, alpha is not None and ((alpha > 0) & (alpha < top)).any())
    picture.note(Content.COLOUR_MODEL, image.mode == "CMYK")
    embedded = image.format == "BMP" and content[70:74] == b"DEBM"  # Pillow reads no profile there
    picture.note(Content.PROFILE, info.get("icc_profile") or embedded)
    picture.note(Content.EXIF, set(image.getexif()) - {_ORIENTATION})
    picture.note(Content.RESOLUTION, image.format != "BMP" and info.get("dpi"))  # a BMP must give one
    picture.note(Content.METADATA, any(map(info.get, _NOTES)) or getattr(image, "text", None) or _pnm_comments(content))
    picture.note(Content.OTHER_ARRAYS, image.format == "MPO")
    return picture


def _channels(image: Image.Image, chunks: png.Chunks) -> tuple[Array, Array | None]:
    """Colours and opacity."""
    if image.mode in ("P", "PA"):
        pixels = np.asarray(image.convert("RGBA"))
        grey = not np.ptp(pixels[pixels[..., 3] > 0][:, :3], axis=1).any()
        return pixels[..., : 1 if grey else 3], pixels[..., 3] if image.has_transparency_data else None
    if chunks and png.is_deep_colour(chunks):
        pixels = png.decode_deep(chunks)
    elif image.mode.startswith("I"):
        pixels = np.asarray(image).astype(np.uint16)[..., None]
    else:
        pixels = np.atleast_3d(np.asarray(image.convert("L") if image.mode == "1" else image))
    if image.mode in ("LA", "RGBA"):
        return pixels[..., :-1], pixels[..., -1]
    key = png.colour_key(chunks) if chunks else image.info.get("transparency")
    if key is not None:
        opaque = (pixels != np.array(key)).any(2)
        return pixels, opaque * pixels.dtype.type(np.iinfo(pixels.dtype).max)
    return pixels, None


def palette_indices(image: Image.Image, colours: Array, encoding: Encoding) -> Array:
    """The closest opaque colours in the palette of `image`, other than those that stand for a gap."""
    swatch = image.crop((0, 0, len(image.getpalette() or ()) // 3, 1))
    swatch.frombytes(bytes(range(swatch.width)))
    palette = np.asarray(swatch.convert("RGBA"))[0]
    allowed = (palette[:, 3] == 255) & ~np.isnan(encoding.decode(palette[:, :3])).any(1)
    return nearest_colours(np.broadcast_to(colours, (len(colours), 3)), palette[:, :3], allowed)


def check(path: Path, like: Source) -> list[str]:
    channels = like.array.shape[2] if like.array.ndim == 3 else 1
    room = 3 if _format(path) in _WITHOUT_ALPHA else 4
    return check_pixels(path, like, 2, room) + _losses(path, like.bounds == (0, 65535), channels)


def create(path: Path, array: Any, companion: str | None, like: Source) -> None:
    save(path, as_pixels(array, like, 2), {})


def save(path: Path, pixels: Array, settings: dict[str, Any], two_tone: bool = False) -> None:
    name = _format(path)
    if name in _WITHOUT_ALPHA and pixels.shape[2] in (2, 4):
        pixels = pixels[..., :-1]
    if not _holds_16_bits(name, pixels.shape[2]):
        pixels = to_8_bits(pixels)
    if pixels.dtype == np.uint16 and pixels.shape[2] > 1:
        path.write_bytes(png.join(png.encode_deep(pixels)))
        return
    image = Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels))
    if two_tone:
        image = image.convert("1", dither=Image.Dither.NONE)
    _write(image, path, settings)


def _write(image: Image.Image, path: Path, settings: dict[str, Any]) -> None:
    # Through memory, because Pillow does not notice when a full disk cuts its last write short.
    name, content = _format(path), io.BytesIO()
    image.save(content, name, **_SETTINGS.get(name, {}) | settings)
    path.write_bytes(content.getbuffer())


def _format(path: Path) -> str:
    name = Image.registered_extensions().get(suffix(path))
    if name not in Image.SAVE:
        raise FileError(f"this build of Pillow cannot write {path}; use .png")
    return str(name)


def _holds_16_bits(name: str, channels: int) -> bool:
    return name == "PNG" or (name == "PPM" and channels == 1)


def _losses(path: Path, deep: bool, channels: int) -> list[str]:
    name = _format(path)
    losses = [lossy(path, ".png")] if name == "JPEG" else []
    if deep and not _holds_16_bits(name, channels):
        losses.append(f"{path.name} is lossy for this picture: it holds 8 of the 16 bits; .png would keep them")
    return losses
