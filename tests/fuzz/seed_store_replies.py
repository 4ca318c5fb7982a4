"""Writes one seed for each kind of text that the store drivers parse."""

import sys
from pathlib import Path

SEEDS = [
    "<ListBucketResult><IsTruncated>true</IsTruncated><EncodingType>url</EncodingType>"
    "<NextContinuationToken>t</NextContinuationToken><Contents><Key>a+b%2F</Key><Size>1</Size>"
    "<LastModified>2024-01-02T03:04:05.678Z</LastModified></Contents>"
    "<CommonPrefixes><Prefix>p/</Prefix></CommonPrefixes></ListBucketResult>",
    '<EnumerationResults><Blobs><Blob><Name Encoded="true">a%01</Name><Properties>'
    "<Content-Length>1</Content-Length><ResourceType>directory</ResourceType>"
    "<Last-Modified>Tue, 02 Jan 2024 03:04:05 GMT</Last-Modified></Properties></Blob>"
    "<BlobPrefix><Name>p/</Name></BlobPrefix></Blobs><NextMarker>m</NextMarker>"
    "</EnumerationResults>",
    '{"kind":"storage#objects","nextPageToken":"t","prefixes":["p/"],'
    '"items":[{"name":"a","size":"1","updated":"2024-01-02T03:04:05+01:00"}]}',
    "<Error><Code>PermanentRedirect</Code><Message>hidden-token</Message><Region>r</Region>"
    "<AuthenticationErrorDetail>expired</AuthenticationErrorDetail></Error>",
    '{"error":{"errors":[{"reason":"notFound"}],"message":"The bucket does not exist"}}',
    "--b\r\nContent-ID: <response-2>\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n--b--\r\n",
    "bytes 0-9/100",
    "Tue, 02 Jan 2024 03:04:05 GMT",
    "2024-01-02T03:04:05.678+01:00",
    "http://127.0.0.1:1/a?b=c",
    '[default]\nregion = r\n[profile "a b"]\ns3 =\n  addressing_style = path\n# note\n',
    "AccountName=a;AccountKey=a2V5;EndpointSuffix=s;DefaultEndpointsProtocol=http",
]

for number, seed in enumerate(SEEDS):
    Path(sys.argv[1], str(number)).write_text(seed)
