//! An S3 server of one's own on loopback, with the bucket `varvemap`. `minio` must be on the `PATH`.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use super::bucket::{ACCESS_KEY, SECRET_KEY};

pub struct Minio {
    pub port: u16,
    dir: PathBuf,
    process: Option<Child>,
}

impl Minio {
    pub fn start(dir: &Path) -> io::Result<Self> {
        fs::create_dir_all(dir.join("varvemap"))?;
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let mut minio = Self { port, dir: dir.to_owned(), process: None };
        minio.resume().map(|()| minio)
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().ok();
            process.wait().ok();
        }
    }

    /// Starts it on the same port and folder, and returns once it serves.
    pub fn resume(&mut self) -> io::Result<()> {
        let process = Command::new("minio")
            .args(["server", "--address", &format!("127.0.0.1:{}", self.port)])
            .arg(&self.dir)
            .envs([("MINIO_ROOT_USER", ACCESS_KEY), ("MINIO_ROOT_PASSWORD", SECRET_KEY)])
            .envs(["MINIO_UPDATE", "MINIO_BROWSER", "MINIO_CALLHOME_ENABLE"].map(|it| (it, "off")))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
        self.process = Some(process.map_err(|error| io::Error::other(format!("minio: {error}")))?);
        let started = Instant::now();
        while !self.is_ready().unwrap_or(false) {
            if started.elapsed() > Duration::from_secs(300) {
                return Err(io::Error::other("minio has not started"));
            }
            thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    fn is_ready(&self) -> io::Result<bool> {
        let (mut stream, mut status) = (TcpStream::connect(("127.0.0.1", self.port))?, [0; 12]);
        stream.write_all(b"GET /minio/health/cluster HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")?;
        stream.read_exact(&mut status)?;
        Ok(status.ends_with(b"200"))
    }
}

impl Drop for Minio {
    fn drop(&mut self) {
        self.kill();
    }
}
