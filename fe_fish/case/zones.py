"""The table `[zones]`, which names a file of the areas for which fits and projections give their results."""

from fe_fish.case.declare import File, Table, entry

ELSEWHERE = "(elsewhere)"  # the name of the zone that has the rest of the sea


class ZoneFile(Table):
    """The table `[zones]`: a file whose features, such as exclusive economic zones, are the zones."""

    shorthand = "file"
    file: File = entry(..., "GeoJSON, a shapefile or a GeoPackage")
    name: str | None = entry(
        None, "the attribute that names a feature's zone; by default `name` or `geoname`, or the only one that is text"
    )
