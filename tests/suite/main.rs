//! Drives the `keygate` binary over real sockets, against real Redis servers on loopback.

mod admin;
mod apache;
mod api;
mod as_is;
mod cluster;
mod command_line;
mod conformance;
mod docs;
mod examples;
mod faults;
mod https;
mod isolation;
mod limits;
mod mistakes;
mod private_redis;
mod properties;
mod reload;
mod rules;
mod sentinel;
mod sites;
mod streams;
mod support;
mod tools;
mod webdis;
mod webdis_json;
mod websockets;
