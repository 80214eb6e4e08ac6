"""Sends one batch with Google's own client to the loopback port given, and prints what its callbacks get."""

import json
import sys

import httplib2
from googleapiclient.http import BatchHttpRequest, HttpRequest
from googleapiclient.model import JsonModel

origin = f"http://127.0.0.1:{int(sys.argv[1])}"
# With default credentials the client would probe a metadata address.
http = httplib2.Http(proxy_info=None)
model = JsonModel()
outcomes = []


def note(_id, response, error):
    outcomes.append(response if error is None else [error.resp.status, json.loads(error.content)])


def request(method, path, body=None):
    headers, _, query, text = model.request({}, {}, {}, body)
    return HttpRequest(http, model.response, origin + path + query, method=method, body=text, headers=headers)


batch = BatchHttpRequest(callback=note, batch_uri=origin + "/batch")
batch.add(request("GET", "/google/notes"))
batch.add(request("POST", "/google/notes", {"text": "héllo"}))
batch.add(request("DELETE", "/google/notes/1"))
batch.add(request("GET", "/google/locked"))
batch.execute(http=http)
print(json.dumps(outcomes))
