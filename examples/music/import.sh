#!/bin/sh -e
# Loads a folder with Chinook's tables as CSV files. Each --map makes edges of a foreign key.
pleach import Catalogue "$1" --map ArtistId=byArtist --map AlbumId=onAlbum --map GenreId=inGenre \
  --map MediaTypeId=storedAs --map PlaylistId=from --map TrackId=to
pleach import People "$1" --map ReportsTo=reportsTo --map SupportRepId=supportedBy
pleach import Sales "$1" --map CustomerId=billedTo --map InvoiceId=lineOf --map TrackId=sells
