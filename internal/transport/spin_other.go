//go:build !linux || !(amd64 || arm64)

package transport

import "net"

func lowLatency(conn net.Conn) socket { return conn }
