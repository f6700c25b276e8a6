ALTER DATABASE CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;
SET foreign_key_checks = 0;
CREATE TABLE `haiku_tags` (
  `haikuId` int(11) NOT NULL,
  `tagId` int(11) NOT NULL,
  PRIMARY KEY (`haikuId`,`tagId`),
  KEY `IDX_f717844e658646e44da39725ee` (`haikuId`),
  KEY `IDX_20a916a529bc10f00070cf77c9` (`tagId`),
  CONSTRAINT `FK_20a916a529bc10f00070cf77c96` FOREIGN KEY (`tagId`) REFERENCES `tags` (`id`) ON DELETE CASCADE ON UPDATE CASCADE,
  CONSTRAINT `FK_f717844e658646e44da39725ee9` FOREIGN KEY (`haikuId`) REFERENCES `haikus` (`id`) ON DELETE CASCADE ON UPDATE CASCADE
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `haiku_tags` VALUES
(1,1),
(1,2),
(2,3);
CREATE TABLE `haikus` (
  `id` int(11) NOT NULL AUTO_INCREMENT,
  `body` varchar(255) NOT NULL,
  `createdAt` datetime(6) NOT NULL DEFAULT current_timestamp(6),
  `userId` int(11) NOT NULL,
  PRIMARY KEY (`id`),
  KEY `haikus_user` (`userId`),
  CONSTRAINT `haikus_user_fk` FOREIGN KEY (`userId`) REFERENCES `users` (`id`) ON DELETE CASCADE ON UPDATE NO ACTION
) ENGINE=InnoDB AUTO_INCREMENT=3 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `haikus` VALUES
(1,'Salt dries on the rail\nthe last set rolls in unseen\nwe are all at lunch','2026-12-20 07:33:22.022216',1),
(2,'One query, then two\nthen a thousand in the log\nfirst frost on the fan','2026-12-20 07:33:22.052440',2);
CREATE TABLE `likes` (
  `haikuId` int(11) NOT NULL,
  `userId` int(11) NOT NULL,
  `createdAt` datetime(6) NOT NULL DEFAULT current_timestamp(6),
  PRIMARY KEY (`haikuId`,`userId`),
  KEY `likes_user` (`userId`),
  CONSTRAINT `likes_haiku_fk` FOREIGN KEY (`haikuId`) REFERENCES `haikus` (`id`) ON DELETE CASCADE ON UPDATE NO ACTION,
  CONSTRAINT `likes_user_fk` FOREIGN KEY (`userId`) REFERENCES `users` (`id`) ON DELETE CASCADE ON UPDATE NO ACTION
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `likes` VALUES
(1,2,'2026-12-20 07:33:22.041915');
CREATE TABLE `login_attempts` (
  `id` varchar(36) NOT NULL,
  `address` varchar(64) NOT NULL,
  `username` varchar(50) NOT NULL,
  `expiresAt` datetime NOT NULL,
  PRIMARY KEY (`id`),
  KEY `login_attempts_address` (`address`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
CREATE TABLE `materials` (
  `id` int(11) NOT NULL AUTO_INCREMENT,
  `name` varchar(100) NOT NULL,
  `units` int(11) NOT NULL,
  `projectId` int(11) NOT NULL,
  PRIMARY KEY (`id`),
  UNIQUE KEY `materials_project_name` (`projectId`,`name`),
  CONSTRAINT `materials_project_fk` FOREIGN KEY (`projectId`) REFERENCES `projects` (`id`) ON DELETE CASCADE ON UPDATE NO ACTION
) ENGINE=InnoDB AUTO_INCREMENT=3 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `materials` VALUES
(1,'Planks',40,1),
(2,'Screws',500,1);
CREATE TABLE `migrations` (
  `id` int(11) NOT NULL AUTO_INCREMENT,
  `timestamp` bigint(20) NOT NULL,
  `name` varchar(255) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB AUTO_INCREMENT=2 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `migrations` VALUES
(1,1797724800000,'CreateTables1797724800000');
CREATE TABLE `project_participants` (
  `projectId` int(11) NOT NULL,
  `userId` int(11) NOT NULL,
  PRIMARY KEY (`projectId`,`userId`),
  KEY `IDX_57ad388baf38e3ce15093521d7` (`projectId`),
  KEY `IDX_22bf6bd8c5fb9e6c149f074641` (`userId`),
  CONSTRAINT `FK_22bf6bd8c5fb9e6c149f074641b` FOREIGN KEY (`userId`) REFERENCES `users` (`id`) ON DELETE CASCADE ON UPDATE CASCADE,
  CONSTRAINT `FK_57ad388baf38e3ce15093521d78` FOREIGN KEY (`projectId`) REFERENCES `projects` (`id`) ON DELETE CASCADE ON UPDATE CASCADE
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `project_participants` VALUES
(1,1),
(1,2);
CREATE TABLE `projects` (
  `id` int(11) NOT NULL AUTO_INCREMENT,
  `name` varchar(8) NOT NULL,
  `status` enum('O','C') NOT NULL DEFAULT 'O',
  `description` varchar(3000) NOT NULL DEFAULT '',
  `budget` decimal(12,2) DEFAULT NULL,
  `createdAt` datetime(6) NOT NULL DEFAULT current_timestamp(6),
  `updatedAt` datetime(6) NOT NULL DEFAULT current_timestamp(6) ON UPDATE current_timestamp(6),
  `ownerId` int(11) NOT NULL,
  PRIMARY KEY (`id`),
  UNIQUE KEY `projects_name` (`name`),
  KEY `projects_owner` (`ownerId`),
  CONSTRAINT `projects_owner_fk` FOREIGN KEY (`ownerId`) REFERENCES `users` (`id`) ON DELETE NO ACTION ON UPDATE NO ACTION
) ENGINE=InnoDB AUTO_INCREMENT=2 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `projects` VALUES
(1,'shed','O','A shed for the boards.',1200.50,'2026-12-20 07:33:22.068418','2026-12-20 07:33:22.068418',1);
CREATE TABLE `surf_group_surfers` (
  `groupUuid` varchar(36) NOT NULL,
  `surferUuid` varchar(36) NOT NULL,
  PRIMARY KEY (`groupUuid`,`surferUuid`),
  KEY `IDX_c21cda21f1ad9aa42501a0cad9` (`groupUuid`),
  KEY `IDX_1a6922d74c3fc10e19aba2c641` (`surferUuid`),
  CONSTRAINT `FK_1a6922d74c3fc10e19aba2c6415` FOREIGN KEY (`surferUuid`) REFERENCES `surfers` (`uuid`) ON DELETE CASCADE ON UPDATE CASCADE,
  CONSTRAINT `FK_c21cda21f1ad9aa42501a0cad91` FOREIGN KEY (`groupUuid`) REFERENCES `surf_groups` (`uuid`) ON DELETE CASCADE ON UPDATE CASCADE
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `surf_group_surfers` VALUES
('8bbf80d2-af74-41b8-b8e3-ffd7e39af879','aad466dd-2b3f-4c24-b167-9a54162bc779'),
('8bbf80d2-af74-41b8-b8e3-ffd7e39af879','e50f1824-ec51-441d-bbfb-d801e6e104e2');
CREATE TABLE `surf_groups` (
  `uuid` varchar(36) NOT NULL,
  `date` date NOT NULL,
  `startingTime` time NOT NULL,
  `endingTime` time NOT NULL,
  `notes` varchar(1000) NOT NULL DEFAULT '',
  `instructorUuid` varchar(36) NOT NULL,
  PRIMARY KEY (`uuid`),
  KEY `surf_groups_instructor` (`instructorUuid`),
  CONSTRAINT `surf_groups_instructor_fk` FOREIGN KEY (`instructorUuid`) REFERENCES `surf_instructors` (`uuid`) ON DELETE NO ACTION ON UPDATE NO ACTION
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `surf_groups` VALUES
('8bbf80d2-af74-41b8-b8e3-ffd7e39af879','2027-03-01','09:30:00','11:00:00','Bring the spare boards.','59713e7a-e0ff-4389-9fd9-9fa8095b75ed');
CREATE TABLE `surf_instructors` (
  `uuid` varchar(36) NOT NULL,
  `name` varchar(100) NOT NULL,
  `active` tinyint(4) NOT NULL DEFAULT 1,
  PRIMARY KEY (`uuid`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `surf_instructors` VALUES
('59713e7a-e0ff-4389-9fd9-9fa8095b75ed','Morning instructor',1),
('fe80101a-983d-42bd-8551-08b098d220a8','Retired instructor',0);
CREATE TABLE `surfers` (
  `uuid` varchar(36) NOT NULL,
  `name` varchar(100) NOT NULL,
  PRIMARY KEY (`uuid`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `surfers` VALUES
('aad466dd-2b3f-4c24-b167-9a54162bc779','Beginner'),
('e50f1824-ec51-441d-bbfb-d801e6e104e2','Regular');
CREATE TABLE `tags` (
  `id` int(11) NOT NULL AUTO_INCREMENT,
  `name` varchar(50) NOT NULL,
  PRIMARY KEY (`id`),
  UNIQUE KEY `tags_name` (`name`)
) ENGINE=InnoDB AUTO_INCREMENT=4 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `tags` VALUES
(3,'code'),
(1,'sea'),
(2,'summer');
CREATE TABLE `tokens` (
  `hash` varchar(64) NOT NULL,
  `expiresAt` datetime NOT NULL,
  `userId` int(11) NOT NULL,
  PRIMARY KEY (`hash`),
  KEY `tokens_user` (`userId`),
  CONSTRAINT `tokens_user_fk` FOREIGN KEY (`userId`) REFERENCES `users` (`id`) ON DELETE CASCADE ON UPDATE NO ACTION
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
CREATE TABLE `users` (
  `id` int(11) NOT NULL AUTO_INCREMENT,
  `username` varchar(50) NOT NULL,
  `email` varchar(254) NOT NULL,
  `firstName` varchar(100) NOT NULL DEFAULT '',
  `lastName` varchar(100) NOT NULL DEFAULT '',
  `isStaff` tinyint(4) NOT NULL DEFAULT 0,
  `avatar` varchar(100) DEFAULT NULL,
  `passwordHash` varchar(200) NOT NULL,
  PRIMARY KEY (`id`),
  UNIQUE KEY `users_username` (`username`)
) ENGINE=InnoDB AUTO_INCREMENT=4 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
INSERT INTO `users` VALUES
(1,'alice','alice@example.com','','',0,NULL,'scrypt$32768$8$3$w3tc_CpRPGbTDDBU4gxtaQ$viJO1t-ArweQAKYy2qJD9gDeiNAobYuq_n-b0MS_zg8'),
(2,'bob','bob@example.com','','',0,NULL,'scrypt$32768$8$3$1L98w81Xh6QtxBuqgoN_SA$3dHdPi2lxeBI2uJlKPv8FeCjwCmVSpa76yMEDlkNV-M'),
(3,'admin','admin@example.com','','',1,NULL,'scrypt$32768$8$3$lgmagLbzn-RH6iPu0HCpDQ$nz696hgEITbIf0bfGvDrx5eK9MkOchSbjhGYL1fCnfY');
