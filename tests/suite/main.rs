//! Drives the `keygate` binary over real sockets, against real Redis servers on loopback.

mod apache;
mod as_is;
mod command_line;
mod conformance;
mod examples;
mod isolation;
mod mistakes;
mod private_redis;
mod properties;
mod rules;
mod streams;
mod support;
mod webdis;
mod webdis_json;
mod websockets;
