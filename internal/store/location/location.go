// Package location reads where an operator wants files kept: in a folder, or in a
// bucket of S3 or of a server that speaks its protocol. It also writes local files so
// that a crash leaves no half of one, and a wrong path destroys nothing.
package location

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
)

// S3 says how to reach buckets. Nothing is looked up elsewhere, such as at a
// cloud's metadata address.
type S3 struct {
	// Region defaults to us-east-1, and Endpoint to Amazon's for the Region.
	Endpoint, Region     string
	AccessKey, SecretKey string
}

// Location is a folder or a place in a bucket.
type Location struct {
	// Folder is an absolute path. It is empty for a bucket, which has the other fields.
	Folder string

	Endpoint *url.URL
	// Prefix is empty, or ends in a slash.
	Bucket, Prefix               string
	Region, AccessKey, SecretKey string
}

var bucketURL = regexp.MustCompile(`^(?i:s3)://([a-z0-9][a-z0-9.-]{1,62})((?:/[\w.=-]+)*)/?$`)

// Parse reads a path, or s3://BUCKET/PREFIX.
func Parse(text string, s3 S3) (Location, error) {
	text = strings.TrimSpace(text)
	if !strings.Contains(text, "://") {
		folder, err := filepath.Abs(text)
		return Location{Folder: folder}, err
	}
	m := bucketURL.FindStringSubmatch(text)
	if m == nil { // the error does not quote the text, which may hold a secret
		return Location{}, errors.New("it must be a folder, or look like s3://bucket/prefix, with only letters, digits and . _ = - in the names")
	}
	bucket, path := m[1], m[2]
	l := Location{Bucket: bucket, Region: cmp.Or(s3.Region, "us-east-1"), AccessKey: s3.AccessKey, SecretKey: s3.SecretKey}
	if path != "" {
		l.Prefix = strings.TrimPrefix(path, "/") + "/"
	}
	address := cmp.Or(strings.TrimSpace(s3.Endpoint), "https://s3."+l.Region+".amazonaws.com")
	endpoint, err := url.Parse(strings.TrimSuffix(address, "/"))
	if err != nil || !isBareHTTP(endpoint) {
		return Location{}, errors.New("--s3-endpoint must look like https://host or http://host:9000")
	}
	l.Endpoint = endpoint
	if l.AccessKey == "" || l.SecretKey == "" {
		return Location{}, errors.New("a bucket needs --s3-access-key and --s3-secret-key")
	}
	return l, nil
}

// isBareHTTP reports whether a URL is http or https and a host, with no password, path or query.
func isBareHTTP(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.String() == u.Scheme+"://"+u.Host
}

// String has no secret. For a bucket it is a URL that ends in a slash.
func (l Location) String() string {
	if l.Folder != "" {
		return l.Folder
	}
	return fmt.Sprintf("%s/%s/%s", l.Endpoint, l.Bucket, l.Prefix)
}
