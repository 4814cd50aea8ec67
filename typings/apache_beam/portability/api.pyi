from typing import Any

# Modules that protoc has generated, without types.
beam_fn_api_pb2: Any
beam_fn_api_pb2_grpc: Any
beam_job_api_pb2: Any
beam_provision_api_pb2: Any
beam_provision_api_pb2_grpc: Any
